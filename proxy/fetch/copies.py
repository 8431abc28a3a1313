"""Where in the store a response lives.

A key's first file holds its first variant, whose head names the request headers that tell variants apart.
Other variants, slices, and ranges kept as they came are further pieces of the key.
"""

from typing import NamedTuple, Protocol

from proxy.rules.cache_status import Forward
from proxy.rules.head import Head
from proxy.rules.request import Request
from proxy.store.layout import Record
from proxy.store.names import Name, file_name, numbered
from proxy.store.reading import StoredFile
from proxy.store.store import Store


class Found(NamedTuple):
    file: StoredFile | None = None
    head: Head | None = None
    first: Head | None = None
    """The head of the key's first variant, whichever one was asked for."""

    @property
    def why_forward(self) -> Forward:
        return Forward.STALE if self.head else Forward.VARY_MISS if self.first else Forward.URI_MISS


class Files(Protocol):
    async def open(self, name: Name, key: str) -> StoredFile | None: ...


async def find_copy(store: Files, request: Request) -> Found:
    """The stored response that suits a request, fresh or not."""
    key = request.resource.key
    file = await store.open(file_name(key), key)
    head = first = file.record.head if file else None
    if first is None:
        if "range" in request.fields and request.method == "GET":
            file = await store.open(file_name(key, _range_piece(request)), key)
            if file and (head := file.record.head) and suits(head, request):
                return Found(file, head)
        return Found()
    if first.variant != (variant := request.variant(first.vary)):
        file = await store.open(file_name(key, _variant_piece(variant)), key)
        head = file.record.head if file else None
        if head is None or head.vary != first.vary:
            return Found(first=first)
    if "authorization" in request.fields and not (head and head.is_public):
        return Found(first=first)
    if head and head.made_from and (request.wants_exact() or not await _has_source(store, head.made_from)):
        return Found(first=first)
    return Found(file, head, first)


def remember_source(store: Store, made_from: tuple[str, str]) -> None:
    """Leave a mark among the source's files. A purge of those takes it, and so ends the transrated copy."""
    store.put(Record(made_from[0], _mark_piece(made_from)))


def is_mark(record: Record) -> bool:
    return record.piece.startswith(_mark_piece(("", "")))


async def _has_source(store: Files, made_from: tuple[str, str]) -> bool:
    return await store.open(file_name(made_from[0], _mark_piece(made_from)), made_from[0]) is not None


def suits(head: Head, request: Request) -> bool:
    """Whether a response that another viewer fetched may answer this request."""
    if "authorization" in request.fields and not head.is_public:
        return False
    if head.made_from and request.wants_exact():
        return False
    return head.variant == request.variant(head.vary)


def record_of(request: Request, head: Head, first: Head | None) -> Record:
    piece = ""
    if head.status == 206:
        piece = _range_piece(request)
    elif first and first.vary == head.vary and first.variant != head.variant:
        piece = _variant_piece(head.variant)
    return Record(request.resource.key, piece, head=head)


def slice_record(key: str, head: Head, number: int) -> Record:
    return Record(key, _slice_piece(head), number)


def slice_name(key: str, head: Head, number: int) -> Name:
    return numbered(file_name(key, _slice_piece(head)), number)


def _mark_piece(made_from: tuple[str, str]) -> str:
    return f"made:{made_from[1]}"


def _variant_piece(variant: str) -> str:
    return f"variant:{variant}"


def _range_piece(request: Request) -> str:
    return f"range:{request.fields['range']}"


def _slice_piece(head: Head) -> str:
    return f"slice:{head.slice_size} {head.version}"
