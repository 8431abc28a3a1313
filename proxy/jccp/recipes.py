"""All that is needed to make one segment, so that a node whose catalog knows nothing of it can do the job."""

from msgspec import Struct

from planner.policy.budget import Job


class Substitute(Struct, frozen=True, tag="substitute"):
    """A rung that the origin has."""

    rungs: str
    """Names this rung and the source's, so that what is learned of the pair can be kept."""
    init: bytes | None
    model: str | None
    """The target of one of its own segments."""
    twin: str | None
    """The target of the same moment in the source's rung."""
    bandwidth: int | None


class Addition(Struct, frozen=True, tag="addition"):
    """A rung that the edge adds."""

    width: int
    height: int
    bitrate: int
    level: int
    encoder: str
    init_only: bool = False


class Recipe(Struct, frozen=True):
    source: str
    """The target of the higher rung's segment."""
    source_init: bytes | None
    rung: Substitute | Addition
    job: Job


class CannotMake(Exception):
    def __init__(self, reason: str, *, lasting: bool = False) -> None:
        """`lasting` if the rung's other segments will fare the same."""
        super().__init__(reason)
        self.reason, self.lasting = reason, lasting
