"""What a worker can answer by itself: fresh copies that are all there."""

import asyncio
import itertools
import os
import time

from proxy import clock
from proxy.active import Active
from proxy.bodies import Sink
from proxy.fetch.answer import Answer, spans_to_send
from proxy.fetch.copies import find_copy, slice_name
from proxy.fetch.slices import SLICES_SURVEYED
from proxy.rules.cache_status import HIT
from proxy.rules.freshness import Use, usability
from proxy.rules.head import Head
from proxy.rules.kinds import MANIFESTS
from proxy.rules.ranges import Span, slices_of
from proxy.rules.request import Request
from proxy.rules.routes import RUNG_PARAMETER
from proxy.store.directory import Directory
from proxy.store.layout import Damaged
from proxy.store.names import Name
from proxy.store.reading import OpenFiles, StoredFile
from proxy.workers.relay import Relay


class ForTheOwner(Exception):
    pass


class Shelf:
    """The store as a worker sees it: no index, only files. One that is purged or evicted is unlinked."""

    def __init__(self, directory: Directory, trusted_since: int) -> None:
        self.directory = directory
        self.used: dict[Name, bool] = {}
        self.damaged: dict[Name, tuple[str, float]] = {}
        self.open_files = OpenFiles(directory, trusted_since, self._note_damage)

    async def open(self, name: Name, key: str) -> StoredFile | None:
        try:
            file = self.open_files.get(name) or await self.open_files.open(name)
        except Damaged as error:
            self._note_damage(name, error)
            return None
        except OSError:
            return None
        if file.record.key != key:
            return None
        self.used[name] = self.used.pop(name, False) | file.mark_used(time.time())
        return file

    def _note_damage(self, name: Name, error: Damaged) -> None:
        self.open_files.forget(name)
        self.damaged[name] = (str(error), time.time())


class Hits:
    def __init__(self, active: Active, shelf: Shelf, relay: Relay) -> None:
        self._active, self._shelf, self._relay = active, shelf, relay

    async def answer(self, request: Request) -> Answer:
        """Raises ForTheOwner."""
        settings = self._active.settings
        if (
            request.method not in ("GET", "HEAD")
            or request.body is not None
            or RUNG_PARAMETER in request.resource.target
            or (settings.lifetime.obey_viewers and "cache-control" in request.fields)
        ):
            raise ForTheOwner
        file, head, _ = await find_copy(self._shelf, request)
        if not (file and head) or usability(head.freshness, clock.now()) is not Use.FRESH:
            raise ForTheOwner
        transcode = settings.transcode
        if (head.made_from and not transcode) or (transcode and transcode.ladder and head.kind in MANIFESTS):
            raise ForTheOwner
        if not head.slice_size:
            return Answer(head, file, HIT, copy=None if head.made_from else file)
        if not await asyncio.to_thread(self._has_all_slices, request, head):
            raise ForTheOwner
        return Answer(head, _Slices(self._shelf, self._relay, request, head), HIT)

    def _has_all_slices(self, request: Request, head: Head) -> bool:
        needed = itertools.chain(*(slices_of(span, head.slice_size) for span in spans_to_send(request, head)))
        names = (slice_name(request.resource.key, head, n) for n in itertools.islice(needed, SLICES_SURVEYED))
        return all(os.path.exists(self._shelf.directory.path_of(name)) for name in names)


class _Slices:
    def __init__(self, shelf: Shelf, relay: Relay, request: Request, head: Head) -> None:
        self._shelf, self._relay, self._request, self._head = shelf, relay, request, head

    async def send(self, sink: Sink, start: int, stop: int | None) -> None:
        head, key, size = self._head, self._request.resource.key, self._head.slice_size
        stop = head.length or 0 if stop is None else stop
        for number in slices_of(Span(start, stop), size):
            offset = number * size
            if not (file := await self._shelf.open(slice_name(key, head, number), key)):
                rest = Span(max(start, offset), stop)
                return await self._relay.send_part(sink, self._request, head.version or "", rest)
            await file.send(sink, max(start - offset, 0), min(stop - offset, size))
        return None

    def close(self) -> None:
        pass
