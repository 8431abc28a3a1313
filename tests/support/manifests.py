"""Small manifests, and an edge that reads them through the real routing rules."""

from functools import partial

from proxy.media.catalog import Catalog
from proxy.media.manifest import read_manifest
from proxy.rules.routes import Router
from proxy.settings import Origin
from proxy.values import BaseUrl

EPOCH = 1_767_225_600
LIVE = 'type="dynamic" availabilityStartTime="2026-01-01T00:00:00Z"'
STATIC = 'type="static" mediaPresentationDuration="PT6S"'


class Edge:
    def __init__(self, url="http://origin.test", limit=200_000, **settings):
        self.router = Router([Origin(url=BaseUrl(url), ignore_query=("token",), **settings)])
        self.key = partial(self.router.key_of, "edge")
        self.catalog = Catalog(limit)

    def read(self, target, body):
        resource = self.router.resolve("edge", target)
        return read_manifest(
            body.encode() if isinstance(body, str) else body,
            resource.kind,
            url=resource.origin_url,
            target=target,
            to_edge=partial(self.router.to_edge, "edge"),
        )

    def learn(self, target, body, now=0.0):
        return self.catalog.learn(self.key(target), self.read(target, body), self.key, now)

    def find(self, target):
        return self.catalog.find(self.key(target))

    def after(self, target, now=0.0, range_header=None):
        return self.catalog.after(self.key(target), now, range_header)

    def video_of(self, target):
        return self.catalog.video_of(self.key(target))

    def holds(self, member, targets):
        """Those of the targets that are in the same video as `member`."""
        contents = self.catalog.contents(self.key(member))
        return [target for target in targets if self.key(target) in contents]


def playlist(*lines):
    return "\n".join(["#EXTM3U", *lines, ""])


def media(first=0, count=3, *, name="s{}.ts", duration=2, live=False, head=()):
    segments = [f"#EXTINF:{duration},\n{name.format(n)}" for n in range(first, first + count)]
    start = ["#EXT-X-TARGETDURATION:2", f"#EXT-X-MEDIA-SEQUENCE:{first}", *head]
    return playlist(*start, *segments, *([] if live else ["#EXT-X-ENDLIST"]))


def variant(height, uri=None, codecs="avc1.64001f,mp4a.40.2", more=""):
    attributes = f'BANDWIDTH={height * 4000},RESOLUTION={height * 16 // 9}x{height},CODECS="{codecs}"{more}'
    return f"#EXT-X-STREAM-INF:{attributes}\n{uri or f'{height}/index.m3u8'}"


def mpd(content, attributes=STATIC):
    return f'<?xml version="1.0"?>\n<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" {attributes}>{content}</MPD>\n'


def representation(height, content="", codecs="avc1.64001f"):
    size = f'width="{height * 16 // 9}" height="{height}" bandwidth="{height * 4000}"'
    return f'<Representation id="v{height}" {size} codecs="{codecs}">{content}</Representation>'


def period(addressing, representations=None, attributes="", set_attributes=""):
    content = addressing + (representations or representation(720))
    video = f'<AdaptationSet mimeType="video/mp4" {set_attributes}>{content}</AdaptationSet>'
    return f"<Period {attributes}>{video}</Period>"


def template(name="$RepresentationID$/$Number$.m4s", timeline="", more=""):
    timing = "" if timeline else 'duration="2"'
    content = timeline and f"<SegmentTimeline>{timeline}</SegmentTimeline>"
    names = f'media="{name}" initialization="$RepresentationID$/init.mp4"'
    return f"<SegmentTemplate {names} {timing} {more}>{content}</SegmentTemplate>"


def live_playlist(first=0):
    """Three segments of four seconds, named by their numbers."""
    entries = "".join(f"#EXTINF:4,\n{number}.ts\n" for number in range(first, first + 3))
    return f"#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXT-X-MEDIA-SEQUENCE:{first}\n{entries}"
