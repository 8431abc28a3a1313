"""What the node knows about videos, learned from the manifests that pass through it."""

from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator
from typing import Self

from proxy.media import stored
from proxy.media.contents import Contents
from proxy.media.listing import Listing, Rendition, listing_of, longest, sizes
from proxy.media.manifest import Manifest
from proxy.media.places import Place, Places
from proxy.media.records import Record, ToKey, keyed
from proxy.media.substitutes import Piece, Substitutes, is_above, piece_of, substitutes
from proxy.media.suitability import Declined, rank
from proxy.media.tracks import File, Rung, Templated
from proxy.media.updates import Outdated, update
from proxy.media.videos import Member, Video, directory_and_title
from proxy.rules.routes import TAG_LENGTH, identity, target_of

__all__ = ["Catalog", "Contents", "Listing", "Outdated"]

DEFAULT_LIMIT = 200_000

_SEGMENTS_SEARCHED = 200


class Catalog:
    """Holds about `limit` listed segments, or their worth in templates. Unused videos go first."""

    def __init__(self, limit: int = DEFAULT_LIMIT) -> None:
        self.limit = limit
        self.changed = False
        """Whether anything has been learned since the last dump."""
        self._recency: OrderedDict[Video, None] = OrderedDict()
        self._directories: dict[str, dict[str, Video]] = {}
        self._manifests: dict[str, Member] = {}
        self._parents: dict[str, dict[str, Record]] = {}
        """The multivariant playlists that name a playlist, whether or not that has been seen."""
        self._tags: set[str] = set()
        self._places = Places()
        self._weight = 0

    def __contains__(self, key: str) -> bool:
        return identity(key) in self._manifests

    @property
    def videos(self) -> int:
        return len(self._recency)

    def learn(self, key: str, manifest: Manifest, to_key: ToKey, now: float) -> Outdated:
        """Take in a manifest as the origin gave it, without added rungs."""
        key = identity(key)
        old = self._record(key)
        playlists = {identity(k): rung for name, rung in manifest.rungs.items() if (k := to_key(name))}
        tracks = {
            name: converted
            for name, track in manifest.tracks.items()
            if (converted := keyed(track, old.tracks.get(name) if old else None, to_key))
        }
        record = Record(key, playlists, tracks, manifest.live, manifest.epoch, now, now, None, manifest.live)
        outdated = Outdated()
        if old:
            record, outdated = update(old, record)
        if record is not old:
            self.changed |= not old or (old.playlists, old.tracks) != (record.playlists, record.tracks)
            self._keep(record, self._video_for(record))
        return outdated

    def find(self, key: str) -> Listing | None:
        """What is known about an init, segment or part. It counts as a use of the video."""
        if not (place := self._places.find(key)):
            return None
        video = self._manifests[place.record.key].video
        self._recency.move_to_end(video)
        return listing_of(key, place, self._rung(place), self._name(video))

    def after(self, key: str, now: float, range_header: str | None = None) -> File | None:
        """The edge target and range of the next segment, if the origin has it by now.

        The target has no parameter that is left out of keys: add the viewer's own.
        """
        if not (place := self._places.find(key)) or (number := place.number_for(key, range_header)) is None:
            return None
        following = place.track.segment(number + 1)
        if not following or not following.name:
            return None
        if isinstance(place.track, Templated) and not place.track.is_available(following, now):
            return None
        return target_of(following.name), following.range

    def describe(self, key: str) -> Piece | None:
        """A media segment with all that is declared about its rung. None for an init or a part."""
        place = self._places.find(key)
        return piece_of(place, self._rung(place)) if place else None

    def segment_under(self, key: str, now: float) -> Piece | None:
        """A segment of a media playlist, or one that uses an init: the first, or if live the latest."""
        init = self._places.find(key)
        record = init.record if init else self._record(identity(key))
        if record is None or not (tracks := [init.track] if init else list(record.tracks.values())):
            return None
        names = (name for name, _ in tracks[0].files(now))
        for name in reversed(deque(names, maxlen=_SEGMENTS_SEARCHED)) if record.live else names:
            piece = self.describe(name)
            if piece and (init is None or (piece.init and piece.init[0] == target_of(key))):
                return piece
        return None

    def substitutes(self, key: str, now: float) -> Substitutes | Declined:
        """What a segment could be made from, or why it must be fetched.

        An HLS rung counts only as far as its playlist has been learned: see `playlists_above`.
        """
        if not (place := self._places.find(key)):
            return Declined.UNLISTED
        if parent := self._parent(place.record.key):
            known = ((self._record(name), rung) for name, rung in parent.playlists.items())
            ladder = [(r, track, rung) for r, rung in known if r for track in r.tracks.values()]
        else:
            ladder = [(place.record, track, track.rung) for track in place.record.tracks.values()]
        return substitutes(place, self._rung(place), ladder, now)

    def playlists_above(self, key: str) -> list[str]:
        """The keys of the playlists of the rungs above an HLS segment's, nearest first."""
        if not (place := self._places.find(key)) or not (parent := self._parent(place.record.key)):
            return []
        above = {name: rung for name, rung in parent.playlists.items() if is_above(rung, self._rung(place))}
        return sorted(above, key=lambda name: rank(above[name]))

    def video_of(self, key: str) -> str:
        """The name of a key's video. A file that no manifest lists is called by its path."""
        video = self._owner(identity(key))
        return self._name(video) if video else target_of(key).partition("?")[0]

    def contents(self, key: str) -> Contents | None:
        """All of the video that a manifest or a media file belongs to."""
        if not (video := self._owner(identity(key))):
            return None
        keys = {name for record in video.records.values() for name in (record.key, *record.playlists)}
        records = filter(None, map(self._record, keys))
        return Contents(keys, [(track, r.was_live) for r in records for track in r.tracks.values()])

    def manifests_of(self, video: str) -> list[str]:
        """The keys of a video's top manifests."""
        return sorted(record.key for record in self._records_of(video) if self.is_top(record.key))

    def is_top(self, key: str) -> bool:
        """Whether no known multivariant playlist names this manifest."""
        return identity(key) not in self._parents

    def rungs_of(self, video: str) -> dict[str, int | None]:
        """Bytes in each on-demand rung whose segments are known: declared bitrate times duration, or None."""
        return sizes(self._renditions(self._records_of(video)))

    def segments_of(self, video: str) -> int:
        """How many segments a video's longest on-demand rung has; 1 if that is not known."""
        return longest(self._renditions(self._records_of(video)))

    def dump(self) -> bytes:
        return b"".join(self.dump_in_pieces())

    def dump_in_pieces(self) -> Iterator[bytes]:
        """The catalog as it is now. The pieces may be drawn later, on any thread, while learning goes on."""
        self.changed = False
        return stored.write(list(self._recency), list(self._manifests.values()))

    @classmethod
    def load(cls, data: bytes, limit: int = DEFAULT_LIMIT) -> Self:
        """Damaged data gives an empty catalog."""
        catalog = cls(limit)
        for directory, title, first_manifest, record in stored.read(data):
            known = catalog._directories.get(directory, {}).get(title)
            catalog._keep(record, known or Video(directory, title, first_manifest))
        return catalog

    def _record(self, key: str) -> Record | None:
        return self._manifests[key].record if key in self._manifests else None

    def _parent(self, key: str) -> Record | None:
        return next(iter(self._parents.get(key, {}).values()), None)

    def _rung(self, place: Place) -> Rung:
        parent = self._parent(place.record.key)
        return parent.playlists[place.record.key] if parent else place.track.rung

    def _renditions(self, records: Iterable[Record]) -> list[Rendition]:
        return [(r, track, self._rung(Place(r, track, None))) for r in records for track in r.tracks.values()]

    def _records_of(self, name: str) -> Iterator[Record]:
        directory = directory_and_title(name)[0]
        for tag in self._tags:
            for video in self._directories.get(tag + directory, {}).values():
                if name in (self._name(video), target_of(video.first_manifest)):
                    yield from video.records.values()

    def _name(self, video: Video) -> str:
        return video.name(alone=len(self._directories[video.directory]) == 1)

    def _owner(self, key: str) -> Video | None:
        record = self._record(key) or self._parent(key)
        if not record and (place := self._places.find(key)):
            record = place.record
        return self._manifests[record.key].video if record else None

    def _video_for(self, record: Record) -> Video:
        if known := self._record(record.key) or (None if record.playlists else self._parent(record.key)):
            return self._manifests[known.key].video
        directory, title = directory_and_title(record.key)
        neighbours = self._directories.get(directory, {})
        relatives = [self._parent(playlist) for playlist in record.playlists]
        for track in record.tracks.values():
            # The first and last segments may be a trailer or an advertisement that many videos share.
            if (middle := track.middle()) and middle.name and (place := self._places.find(middle.name)):
                relatives.append(place.record)
        shared = {self._manifests[relative.key].video for relative in relatives if relative}
        # One playlist in common may be a silent or black filler.
        mostly = 2 * sum(map(bool, relatives)) > len(record.playlists or record.tracks)
        if mostly and len(shared) == 1 and (video := shared.pop()).directory == directory:
            return video
        return neighbours.get(title) or Video(directory, title, record.key)

    def _keep(self, record: Record, video: Video) -> None:
        self._drop(record.key)
        if (weight := record.weight()) > self.limit:
            return
        self._enter(record, video, weight)
        self._places.add(record)
        for playlist in record.playlists:
            is_orphan = playlist not in self._parents
            self._parents.setdefault(playlist, {})[record.key] = record
            if is_orphan and (child := self._record(playlist)) and not child.playlists:
                self._enter(child, video, self._leave(playlist))
        while self._weight > self.limit:
            oldest = next(iter(self._recency))
            for key in list(oldest.records) if oldest is not video else [next(iter(video.records))]:
                self._drop(key)

    def _drop(self, key: str) -> None:
        if record := self._record(key):
            self._leave(key)
            self._places.remove(record)
            for playlist in record.playlists:
                del self._parents[playlist][key]
                if not self._parents[playlist]:
                    del self._parents[playlist]

    def _enter(self, record: Record, video: Video, weight: int) -> None:
        video.records[record.key] = record
        self._manifests[record.key] = Member(video, record, weight)
        self._weight += weight
        self._tags.add(video.directory[:TAG_LENGTH])
        self._directories.setdefault(video.directory, {})[video.title] = video
        self._recency[video] = None
        self._recency.move_to_end(video)

    def _leave(self, key: str) -> int:
        video, _, weight = self._manifests.pop(key)
        self._weight -= weight
        del video.records[key]
        if not video.records:
            del self._recency[video], self._directories[video.directory][video.title]
            if not self._directories[video.directory]:
                del self._directories[video.directory]
        return weight
