"""What a purge covers, in a form that can be stored and sent to other nodes."""

import re
from functools import cached_property

from msgspec import Struct

from proxy.rules.routes import identity, target_of


class Purge(Struct, frozen=True, dict=True, omit_defaults=True):
    """Part of a stored format: add fields with defaults, and rename none."""

    keys: frozenset[str] = frozenset()
    prefixes: tuple[str, ...] = ()
    """Of keys, or of paths on any origin."""
    patterns: tuple[str, ...] = ()
    """Regular expressions for whole keys."""
    directories: tuple[str, ...] = ()
    """Where the keys and patterns lie, if there are too many to look for one by one."""
    video: str | None = None
    """A key of a video. Each node adds what its own catalog knows of that."""

    def covers(self, key: str) -> bool:
        return (
            not self.keys.isdisjoint((key, identity(key)))
            or key.startswith(self.prefixes)
            or target_of(key).startswith(self.prefixes)
            or any(pattern.fullmatch(identity(key)) for pattern in self._compiled)
        )

    @cached_property
    def _compiled(self) -> list[re.Pattern[str]]:
        return [re.compile(pattern) for pattern in self.patterns]


EVERYTHING = Purge(prefixes=("/",))
