"""What nodes say to each other: MessagePack, posted to these paths. Add fields with defaults; rename none."""

from msgspec import Struct

from planner.policy.demand import Views
from proxy.rules.head import Head
from proxy.rules.purges import Purge
from proxy.rules.ranges import Span

SYNC = "/v1/sync"
PURGES = "/v1/purges"
CLAIM = "/v1/claim"
OBJECT = "/v1/object"
WAITING = "/v1/waiting"
MANIFESTS = "/v1/manifests"
NESTED = "/v1/nested"
LOAN_HEADER = "reelmesh-loan"
MAX_BYTES = 128 * 2**20

Seen = dict[str, int]
"""The number of the latest purge known from each node."""


class Message(Struct, frozen=True, omit_defaults=True):
    pass


class PurgeEntry(Message, frozen=True):
    author: str
    number: int
    purge: Purge


class PurgeNews(Message, frozen=True):
    """The purges that follow `since`."""

    since: Seen = {}
    entries: list[PurgeEntry] = []
    forgotten: Seen = {}
    """Purges up to these are no longer known one by one."""


class DigestUpdate(Message, frozen=True):
    """A whole table, or the slots that changed and their values. All numbers are little-endian."""

    edition: int
    changes: int
    table: bytes | None = None
    slots: bytes = b""
    values: bytes = b""


class SyncAsk(Message, frozen=True):
    edition: int
    changes: int
    seen: Seen
    views_after: int | None = None


class Report(Message, frozen=True):
    run: int
    """Differs after a restart."""
    topology: str
    digest: DigestUpdate | None
    seen: Seen
    purges: PurgeNews
    received: dict[str, float] = {}
    """Bits per second, by source."""
    background: list[tuple[str, str, float]] = []
    views: list[Views] = []
    views_until: int = 0
    spare: float = 0.0
    """CPU seconds at hand for transrating."""


class Claim(Message, frozen=True):
    """Answered with the name of the node that is to fetch it."""

    what: str
    failed: list[str] = []


class ObjectAsk(Message, frozen=True):
    ticket: int
    key: str
    host: str
    target: str
    fields: dict[str, str]
    span: Span | None = None
    version: str | None = None
    """If set, the bytes will be joined to others of this version."""
    resuming: bool = False
    as_child: bool = False
    """Fetch it if you lack it."""
    exact: bool = False
    """A transrated copy will not do."""
    recipe: bytes | None = None
    """Make it like this, if you have the budget."""


class Loan(Message, frozen=True):
    """Goes ahead of an object's bytes."""

    key: str
    head: Head
    span: Span | None
    now: float
    """On the lender's clock, as the head's times are."""
