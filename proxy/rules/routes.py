"""Which origin serves a URL, under which cache key, and the way back from its URLs to ours."""

import fnmatch
import hashlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from urllib.parse import quote, unquote, urljoin, urlsplit

from proxy.rules.kinds import Kind, kind_of_path
from proxy.settings import Origin
from proxy.values import DEFAULT_PORTS, BaseUrl

TAG_LENGTH = 8
"""A key is a tag for the origin, the path at the edge, and the keyed part of the query."""

RUNG_PARAMETER = "reelmesh-rung"
"""Added to a source's URL to name what the edge makes from it."""

_PRINTABLE = "".join(map(chr, range(0x21, 0x7F)))
_ABSOLUTE_URL = re.compile(r"(https?)://([^/?#]*)(.*)", re.IGNORECASE | re.DOTALL)
_MEMORABLE_TARGET = 512
_SHORTEST_TOKEN = 6


class Refusal(Exception):
    """A request that the node answers with an error of its own."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class Route:
    """One origin's share of the edge's URLs."""

    def __init__(self, settings: Origin) -> None:
        self.settings = settings
        self.name = settings.name or settings.url.text
        self.host = (settings.host or "").lower()
        self.prefix = settings.prefix.rstrip("/") + "/"
        self.stripped = self.prefix[:-1] if settings.strip_prefix else ""
        identity = f"{self.name}\n{self.host}\n{self.stripped}".encode()
        self.tag = hashlib.blake2b(identity, digest_size=TAG_LENGTH // 2).hexdigest()
        self.known_as = [settings.url, *settings.fallbacks, *settings.aliases]
        for name, value in settings.headers.items():
            if name.lower() == "host":
                self.known_as += [BaseUrl(f"{s}://{value}{settings.url.path}") for s in DEFAULT_PORTS]
        self._ignored = _any_of(["CMCD", *settings.ignore_query])
        self._kept = _any_of(["*"] if settings.keep_query is None else settings.keep_query)

    def serves(self, host: str, target: str) -> bool:
        if not target.startswith(self.prefix):
            return False
        return host.endswith(self.host[1:]) if self.host.startswith("*") else self.host in ("", host)

    def is_keyed(self, parameter: str) -> bool:
        name = parameter.partition("=")[0]
        # Blocking reloads of one playlist differ only in `_HLS_*`.
        if name.startswith("_HLS_") or name == RUNG_PARAMETER:
            return True
        return bool(self._kept.match(name) and not self._ignored.match(name))


@dataclass(frozen=True, slots=True)
class Resource:
    """A URL at the edge."""

    route: Route
    host: str
    target: str
    key: str
    unkeyed: tuple[str, ...]
    """The query parameters that the origin sees but the key leaves out."""
    kind: Kind

    @property
    def path(self) -> str:
        return self.target.partition("?")[0]

    def lend_parameters(self, target: str) -> str:
        """Another target, with the parameters that the origin may need to see again, such as a token."""
        present = {parameter.partition("=")[0] for parameter in target.partition("?")[2].split("&")}
        lent = [p for p in self.unkeyed if p.partition("=")[0] not in {*present, "CMCD"}]
        return target + ("&" if "?" in target else "?") + "&".join(lent) if lent else target

    def is_echoed_in(self, text: str) -> bool:
        """Whether an origin has copied an unkeyed parameter, a token perhaps, into its answer."""
        for parameter in self.unkeyed:
            value = parameter.partition("=")[2]
            telling = value if len(value) >= _SHORTEST_TOKEN else parameter
            if value and (telling in text or unquote(telling) in text):
                return True
        return False

    @property
    def origin_target(self) -> str:
        return self.target[len(self.route.stripped) :]

    @property
    def origin_url(self) -> str:
        return self.route.settings.url.text + self.origin_target


class Router:
    def __init__(self, origins: Sequence[Origin]) -> None:
        self.routes = sorted(
            map(Route, origins), key=lambda r: (not r.host, "*" in r.host, -len(r.host), -len(r.prefix))
        )
        self._remembered = lru_cache(maxsize=16384)(self._resolve)

    def resolve(self, host: str, target: str) -> Resource:
        """Raises Refusal for a target that is malformed, climbs out of its prefix or has no origin."""
        if len(target) + len(host) < _MEMORABLE_TARGET and "CMCD=" not in target:
            return self._remembered(host, target)
        return self._resolve(host, target)

    def meant_by(self, reference: str) -> list[Resource]:
        """What an operator means by a URL at the edge, a URL at an origin, or a path on any host."""
        hosts = sorted({route.host.replace("*", "any") for route in self.routes})
        if reference.startswith("/"):
            places = [(host, reference) for host in hosts]
        elif not _ABSOLUTE_URL.fullmatch(reference):
            raise Refusal(400, f"{reference!r} is neither a URL nor a path that begins with /")
        else:
            places = [(host, target) for host in hosts if (target := self.to_edge(host, reference))]
        found = {}
        for host, target in places or [("", reference)]:
            try:
                resource = self._resolve(host, target)
                found[resource.key] = resource
            except Refusal as refusal:
                if refusal.status != 404:
                    raise
        if not found:
            raise Refusal(404, f"no origin is configured for {reference}")
        return list(found.values())

    def key_of(self, host: str, target: str) -> str | None:
        try:
            return self._resolve(host, target).key
        except Refusal:
            return None

    def to_edge(self, host: str, url: str) -> str | None:
        """The target under which a viewer of `host` gets an origin's URL from us, if there is one."""
        if not (parts := _ABSOLUTE_URL.fullmatch(url)):
            return None
        scheme, rest = parts[1].lower(), parts[3]
        authority = parts[2].lower().removesuffix(f":{DEFAULT_PORTS[scheme]}")
        if not rest.startswith("/"):
            rest = "/" + rest
        for route in self.routes:
            for base in route.known_as:
                if (base.scheme, base.authority) == (scheme, authority) and rest.startswith(base.path + "/"):
                    target = route.stripped + rest[len(base.path) :]
                    if self.route_for(host, target) is route:
                        return target
        return None

    def relocate(self, resource: Resource, reference: str) -> str:
        """A Location header's value, made to lead to the edge if it led to an origin."""
        try:
            target = self.to_edge(resource.host, urljoin(resource.origin_url, reference))
            if (
                target is None
                or urljoin(f"http://edge{resource.target}", reference) == f"http://edge{target}"
            ):
                return reference
        except ValueError:
            return reference
        return "/." + target if target.startswith("//") else target  # "//" would begin a host name

    def follow(self, resource: Resource, reference: str) -> Resource | None:
        """Where a reference leads from a resource, if it stays on the same host of the edge."""
        try:
            url = urlsplit(urljoin(f"http://{resource.host or 'edge'}{resource.target}", reference))
            if url.hostname != (resource.host.strip("[]") or "edge"):
                return None
            return self._resolve(resource.host, f"{url.path}?{url.query}" if url.query else url.path)
        except (ValueError, Refusal):
            return None

    def _resolve(self, host: str, target: str) -> Resource:
        if not target.startswith("/") and (url := _ABSOLUTE_URL.fullmatch(target)):
            host, target = url[2], "/" + url[3].removeprefix("/")
        if not target.startswith("/") or "#" in target:
            raise Refusal(400, "the request's target is not a path")
        if not (target.isascii() and target.isprintable()) or " " in target:
            target = quote(target, safe=_PRINTABLE, errors="surrogateescape")
        host = (host if host.endswith("]") else host.rsplit(":", 1)[0]).lower().rstrip(".")
        if (route := self.route_for(host, target)) is None:
            raise Refusal(404, "no origin is configured for this host and path")
        path, _, query = target.partition("?")
        if climbs_out(path[len(route.prefix) :]):
            raise Refusal(400, "the path climbs out of the origin's directory")
        keyed: list[str] = []
        unkeyed: list[str] = []
        for parameter in query.split("&") if query else ():
            (keyed if route.is_keyed(parameter) else unkeyed).append(parameter)
        key = f"{route.tag}{path}?{'&'.join(keyed)}" if keyed else route.tag + path
        return Resource(route, host, target, key, tuple(unkeyed), kind_of_path(path))

    def route_for(self, host: str, target: str) -> Route | None:
        for route in self.routes:
            if route.serves(host, target):
                return route
        return None


def target_of(key: str) -> str:
    return key[TAG_LENGTH:]


def identity(key: str) -> str:
    """A key without what only asks for another view of the same file: a reload, or a rung made from it."""
    if "_HLS_" not in key and RUNG_PARAMETER not in key:
        return key
    path, _, query = key.partition("?")
    kept = [part for part in query.split("&") if not part.startswith(("_HLS_", RUNG_PARAMETER + "="))]
    return f"{path}?{'&'.join(kept)}" if any(kept) else path


def _any_of(wildcards: Iterable[str]) -> re.Pattern[str]:
    return re.compile("|".join(map(fnmatch.translate, wildcards)) or "(?!)")


def climbs_out(path: str) -> bool:
    """Whether any origin, however it decodes and splits a path, could take this one above its start."""
    if ".." not in path and "%" not in path:
        return False
    for spelling in (path, unquote(path), unquote(unquote(path))):
        for separators in ("/", r"[/\\]"):
            depth = 0
            for segment in re.split(separators, spelling):
                name = unquote(segment).partition(";")[0]
                depth += -1 if name == ".." else name not in ("", ".")
                if depth < 0:
                    return True
    return False
