"""Every setting, declared once with its default and meaning. docs/settings.md is made from this."""

import os
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from planner.policy.jccp import Order
from planner.policy.keeping import Keeping
from planner.policy.links import GAMMA
from planner.policy.sources import RESERVE, Selection
from proxy.values import Address, BaseUrl, Duration, Rate, Size


def doc(meaning: str, ge: float | None = None, le: float | None = None) -> Meta:
    return Meta(description=meaning, ge=ge, le=le)


class Table(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class SecureLink(Table, frozen=True):
    """Accept the links that a site made for nginx's `secure_link`."""

    md5: Annotated[str, doc("The value of `secure_link_md5`, with `$secret` in the place of the secret.")]
    secret_file: Annotated[Path, doc("Holds that secret.")]
    link: Annotated[str, doc("The value of `secure_link`.")] = "$arg_md5,$arg_expires"


class Origin(Table, frozen=True):
    """A server to cache. The most specific match serves a request: by host first, then by longest prefix."""

    url: Annotated[BaseUrl, doc("Where the origin is. A path in it goes before every request's path.")]
    fallbacks: Annotated[tuple[BaseUrl, ...], doc("Servers with the same files, tried in order.")] = ()
    aliases: Annotated[
        tuple[BaseUrl, ...],
        doc("Other URLs by which manifests and redirects name this origin. They are never contacted."),
    ] = ()
    name: Annotated[
        str | None,
        doc(
            "Its name in metrics and cache keys; by default its URL. Set it to keep the cache if that moves."
        ),
    ] = None
    host: Annotated[str | None, doc("Serve only requests for this host name; `*.example.com` works too.")] = (
        None
    )
    prefix: Annotated[str, doc("Serve only paths under this directory.")] = "/"
    strip_prefix: Annotated[bool, doc("Take `prefix` off the path that the origin sees.")] = False
    headers: Annotated[dict[str, str], doc("Request headers to add or replace, `Host` included.")] = {}
    ca_file: Annotated[Path | None, doc("Certificates to verify HTTPS with, in place of the system's.")] = (
        None
    )
    connect_timeout: Annotated[Duration, doc("How long a connection may take to open.")] = Duration("3s")
    read_timeout: Annotated[
        Duration, doc("How long the origin may be silent. Keep it above three target durations for LL-HLS.")
    ] = Duration("20s")
    retries: Annotated[int, doc("Further tries after a broken connection.", ge=0, le=10)] = 1
    connections: Annotated[int, doc("Most connections open to this origin at once.", ge=1)] = 512
    ignore_query: Annotated[
        tuple[str, ...],
        doc("Query parameters left out of the cache key; `*` is a wildcard. `CMCD` always is."),
    ] = ()
    keep_query: Annotated[
        tuple[str, ...] | None, doc("If set, the only query parameters in the key, besides `_HLS_*`.")
    ] = None
    cors: Annotated[
        tuple[str, ...] | None,
        doc('Sites whose pages may read the videos, or `["*"]`. If unset, the origin decides.'),
    ] = None
    signing_keys: Annotated[
        Path | None,
        doc("Serve only signed links. The file has a key on each line; the first signs new links."),
    ] = None
    unsigned: Annotated[tuple[str, ...], doc("Paths that need no signed link; `*` is a wildcard.")] = ()
    secure_link: SecureLink | None = None


def default_cache_dir() -> Path:
    if from_systemd := os.environ.get("CACHE_DIRECTORY"):
        return Path(from_systemd)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "reelmesh"


class Cache(Table, frozen=True):
    """The disk cache."""

    dir: Annotated[
        Path, doc("A directory for Reelmesh alone; by default `$CACHE_DIRECTORY`, else `~/.cache/reelmesh`.")
    ] = field(default_factory=default_cache_dir)
    size: Annotated[Size, doc("The most that its files take up, fills in flight included.")] = Size("10GB")
    slice: Annotated[Size, doc("The size of the slices that large files are fetched and kept in.")] = Size(
        "1MiB"
    )
    slice_above: Annotated[Size, doc("A file that is asked for whole stays whole up to this size.")] = Size(
        "16MiB"
    )


class Lifetime(Table, frozen=True):
    """How long copies are used. Except for `cap_live`, the origin's own headers come first."""

    segment: Annotated[Duration, doc("For segments and MP4 files.")] = Duration("1d")
    manifest: Annotated[Duration, doc("For finished and multivariant playlists and static MPDs.")] = Duration(
        "10m"
    )
    live: Annotated[Duration, doc("For live manifests, and those that cannot be parsed.")] = Duration("1s")
    cap_live: Annotated[
        bool, doc("Hold a live manifest to half its segment or part duration, whatever the origin says.")
    ] = True
    missing: Annotated[Duration, doc("For a 404 or 410 on a video's URL.")] = Duration("500ms")
    stale_if_error: Annotated[
        Duration, doc("How long past its lifetime a copy is served while the origin fails.")
    ] = Duration("1h")
    stale_while_revalidate: Annotated[
        Duration, doc("How long past its lifetime a copy is served while it is checked; see `cap_live`.")
    ] = Duration("0s")
    obey_viewers: Annotated[
        bool, doc("Let a viewer's `no-cache`, `max-age`, `min-fresh` and `max-stale` decide what is fresh.")
    ] = False


class Prefetch(Table, frozen=True):
    """Fetching the segment that a viewer will ask for next."""

    enabled: Annotated[bool, doc("Whether to prefetch.")] = True
    concurrency: Annotated[int, doc("Most prefetches under way at once.", ge=1, le=256)] = 4


class Limits(Table, frozen=True):
    """What one node accepts."""

    connections: Annotated[int, doc("Viewers' connections to each worker; further ones get 503.", ge=1)] = (
        10_000
    )
    header_size: Annotated[Size, doc("A request's line and headers; more gets 414 or 431.")] = Size("32KiB")
    ranges: Annotated[int, doc("Ranges in one request; more get 416.", ge=1)] = 16
    manifest_size: Annotated[Size, doc("A larger manifest is passed on without being read.")] = Size("8MB")
    catalog: Annotated[
        int, doc("The segments that are remembered from manifests; the least used videos go first.", ge=1000)
    ] = 200_000
    header_timeout: Annotated[Duration, doc("Time to send a request's headers.")] = Duration("10s")
    idle_timeout: Annotated[Duration, doc("Time between requests on a connection.")] = Duration("75s")
    stall_timeout: Annotated[Duration, doc("How long a viewer may neither read nor send a body.")] = Duration(
        "60s"
    )
    drain_timeout: Annotated[Duration, doc("How long answers under way may go on after SIGTERM.")] = Duration(
        "10s"
    )


class Log(Table, frozen=True):
    """Messages go to standard error."""

    level: Annotated[Literal["debug", "info", "warning", "error"], doc("The least message shown.")] = "info"
    access: Annotated[Path | None, doc("A file for the access log, or `-` for standard output.")] = None
    format: Annotated[Literal["combined", "json"], doc("The form of the access log.")] = "combined"


class Tls(Table, frozen=True):
    """HTTPS for viewers, beside plain HTTP."""

    certificate: Annotated[Path, doc("The certificate and its chain, in PEM.")]
    key: Annotated[Path | None, doc("Its key, if that is not in the same file.")] = None
    listen: Annotated[Address, doc("Where viewers connect with TLS.")] = Address("127.0.0.1:8443")


class Cluster(Table, frozen=True):
    """Peers. Without this table a node works alone."""

    topology: Annotated[Path, doc("The nodes and links. This node is the one with its `name`.")]
    secret_file: Annotated[
        Path | None, doc("A secret that all nodes share; by default the systemd credential `cluster.secret`.")
    ] = None
    plan: Annotated[Path | None, doc("A plan to follow, unless `plan apply` has sent a later one.")] = None
    listen: Annotated[Address | None, doc("Where to listen for peers, if not at this node's `url`.")] = None
    selection: Annotated[Selection, doc("How a source is chosen among peers.")] = Selection.LINKSHARE
    keeping: Annotated[Keeping, doc("How a full cache decides what to keep.")] = Keeping.LOCAL_GREEDY
    round: Annotated[Duration, doc("How long LinkShare gathers misses that have a choice (Δt).")] = Duration(
        "5ms"
    )
    reserve: Annotated[
        float, doc("The share of each link that LinkShare leaves free (δ).", ge=0, le=0.99)
    ] = RESERVE
    gamma: Annotated[
        float, doc("The load from which a link's cost grows in a straight line (γ).", ge=0.01, le=0.999)
    ] = GAMMA
    timeout: Annotated[
        Duration, doc("How long a peer may be silent. One that hangs costs a viewer twice this.")
    ] = Duration("300ms")
    min_rate: Annotated[Rate, doc("A slower transfer from a peer moves to another source.")] = Rate("8Mbps")
    plan_share: Annotated[float, doc("The most of the cache that a plan may occupy.", ge=0, le=0.95)] = 0.9
    plan_rate: Annotated[Rate, doc("The most that fetching for a plan may take.")] = Rate("100Mbps")
    manifest_names: Annotated[
        tuple[str, ...], doc("Names to try in the directory of a planned video that no node has seen.")
    ] = ("master.m3u8", "index.m3u8", "playlist.m3u8", "manifest.mpd")
    certificate: Annotated[Path | None, doc("For peers, if this node's `url` is https; in PEM.")] = None
    key: Annotated[Path | None, doc("The certificate's key, if it is not in the same file.")] = None
    ca_file: Annotated[Path | None, doc("Certificates to verify peers with, in place of the system's.")] = (
        None
    )


class AddedRung(Table, frozen=True):
    """A rung that the edge adds below the origin's lowest."""

    height: Annotated[int, doc("In pixels. The width follows from the source's shape.", ge=16, le=2160)]
    bitrate: Annotated[Rate, doc("Of the video alone.")]


class Transcode(Table, frozen=True):
    """Making lower rungs with ffmpeg. Without this table no media byte is ever changed."""

    cpu: Annotated[float, doc("The cores that ffmpeg may use. With 0, only peers encode.", ge=0, le=4096)] = (
        1.0
    )
    ladder: tuple[AddedRung, ...] = ()
    substitute: Annotated[bool, doc("Make missing segments of the origin's own rungs from higher ones.")] = (
        True
    )
    substitute_avc1: Annotated[
        bool, doc("Do so for fMP4 under `avc1` too, which bends the standard but plays in browsers.")
    ] = False
    order: Annotated[Order, doc("`exact-first` prefers a peer's copy to encoding here.")] = Order.JCCP
    wrap_playlists: Annotated[
        bool, doc("With `ladder`, answer for a lone media playlist with a multivariant one.")
    ] = True
    deadline: Annotated[
        Duration | None, doc("The time that a job may take; by default the duration of its segment.")
    ] = None
    memory: Annotated[Size, doc("The address space that each ffmpeg may have.")] = Size("2GiB")
    encoder: Annotated[str, doc("One of ffmpeg's H.264 encoders.")] = "libx264"
    preset: Annotated[str, doc('The encoder\'s preset, or "" if it has none.')] = "veryfast"
    ffmpeg: Annotated[
        Path | None, doc("The program; by default the one that is installed with Reelmesh.")
    ] = None


class Settings(Table, frozen=True):
    """The node itself."""

    origin: tuple[Origin, ...] = ()
    name: Annotated[
        str | None, doc("This node in `Via` and `Cache-Status`; by default its host name and port.")
    ] = None
    listen: Annotated[Address, doc("Where viewers connect.")] = Address("127.0.0.1:8080")
    admin_listen: Annotated[Address, doc("Where metrics and commands are served.")] = Address(
        "127.0.0.1:9180"
    )
    admin_token_file: Annotated[
        Path | None,
        doc(
            "Holds the token that the admin listener wants; by default the systemd credential `admin.token`."
        ),
    ] = None
    trusted_proxies: Annotated[
        tuple[str, ...], doc("The addresses or networks whose `X-Forwarded-For` is believed.")
    ] = ()
    workers: Annotated[int, doc("Processes that serve viewers, the first included.", ge=1, le=256)] = 1
    state_dir: Annotated[
        Path | None,
        doc("For what the node learns; by default `$STATE_DIRECTORY`, else `state` in the cache directory."),
    ] = None
    cache: Cache = field(default_factory=Cache)
    lifetime: Lifetime = Lifetime()
    prefetch: Prefetch = Prefetch()
    limits: Limits = Limits()
    log: Log = Log()
    tls: Tls | None = None
    cluster: Cluster | None = None
    transcode: Transcode | None = None
