"""The set-ups that can be compared, and the conditions that they share."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from planner.policy.demand import HALF_LIFE
from planner.policy.jccp import Order
from planner.policy.keeping import Keeping
from planner.policy.sources import RESERVE, Selection


class Sharing(StrEnum):
    INDEPENDENT = "independent"
    SHARDED = "sharded"
    """Each segment is kept only by the node that its hash names, and the others pass its requests there."""
    PEERS = "peers"


@dataclass(frozen=True)
class Setup:
    name: str
    sharing: Sharing = Sharing.PEERS
    keeping: Keeping = Keeping.LRU
    selection: Selection = Selection.LINKSHARE
    transrating: Order | None = None

    @property
    def follows_plan(self) -> bool:
        return "plan" in self.name.split("+")

    @classmethod
    def named(cls, name: str) -> "Setup":
        """From words joined by `+`, such as `local-greedy+transrating`."""
        setup = cls(name.lower().replace(" ", ""))
        chosen: dict[str, str] = {}
        for word in setup.name.split("+"):
            if word not in _WORDS:
                raise ValueError(f"{word!r} is not a set-up: choose from {', '.join(_WORDS)}")
            field, value = _WORDS[word]
            if chosen.setdefault(field, word) != word:
                raise ValueError(f"{chosen[field]!r} and {word!r} rule each other out")
            setup = replace(setup, **{field: value})
        if setup.sharing is not Sharing.PEERS and (setup.follows_plan or setup.keeping is not Keeping.LRU):
            raise ValueError(f"{name!r}: a plan and local-greedy need peers")
        return setup


_WORDS: dict[str, tuple[str, Any]] = {
    **{word.value: ("sharing", word) for word in Sharing},
    **{word.value: ("keeping", word) for word in Keeping},
    **{word.value: ("selection", word) for word in Selection},
    "transrating": ("transrating", Order.JCCP),
    "exact-first": ("transrating", Order.EXACT_FIRST),
}

USUAL_SETUPS = ("independent", "sharded", "peers", "local-greedy", "plan", "transrating")


@dataclass(frozen=True)
class Conditions:
    storage: int | None = None
    """Bytes at each cache, in place of what the topology says."""
    cpu: float = 1.0
    warm_up: float = 0.5
    """The share of the requests that come before anything is measured."""
    peer_latency: float = 0.005
    origin_latency: float = 0.05
    encoder_slowness: float = 2.0
    """A job's true CPU time over `modelled_cost`. Two is x264 `veryfast` on one server core."""
    round: float = 0.005
    reserve: float = RESERVE
    half_life: float = HALF_LIFE
    seed: int = 1
