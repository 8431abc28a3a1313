"""What a URL holds, as far as its name or its content type tells."""

from enum import StrEnum


class Kind(StrEnum):
    HLS = "hls"
    DASH = "dash"
    MEDIA = "media"
    OTHER = "other"


MANIFESTS = frozenset({Kind.HLS, Kind.DASH})

_MEDIA_EXTENSIONS = (
    "ts m2ts m4s m4v m4a m4f mp4 mp4v mp4a fmp4 cmfv cmfa cmft mov webm mkv aac ac3 ec3 mp3 vtt webvtt"
)
_EXTENSIONS = {"m3u8": Kind.HLS, "mpd": Kind.DASH} | dict.fromkeys(_MEDIA_EXTENSIONS.split(), Kind.MEDIA)
_TYPES = {
    "application/vnd.apple.mpegurl": Kind.HLS,
    "application/x-mpegurl": Kind.HLS,
    "audio/mpegurl": Kind.HLS,
    "audio/x-mpegurl": Kind.HLS,
    "application/dash+xml": Kind.DASH,
    "video/vnd.mpeg.dash.mpd": Kind.DASH,
    "application/mp4": Kind.MEDIA,
    "text/vtt": Kind.MEDIA,
}
# A login or error page sent with status 200 under a segment's name must not be kept for a day.
_PAGES = frozenset({"text/html", "application/json"})


def kind_of_path(path: str) -> Kind:
    return _EXTENSIONS.get(path.rpartition(".")[2].lower(), Kind.OTHER)


def kind_of_response(expected: Kind, content_type: str | None) -> Kind:
    media_type = (content_type or "").partition(";")[0].strip().lower()
    if expected in MANIFESTS:
        return expected
    if media_type in _TYPES:
        return _TYPES[media_type]
    if media_type.startswith(("video/", "audio/")):
        return Kind.MEDIA
    return Kind.OTHER if media_type in _PAGES else expected
