"""Why a URL was a miss, and what a request for it would meet now, in sentences.

Of a query only the parameters' names are shown, since any value may be a token.
"""

from collections.abc import AsyncIterator, Iterator
from datetime import timedelta

from planner.model.units import format_size
from proxy import clock
from proxy.cluster.cluster import Cluster
from proxy.fetch.fill import Outcome
from proxy.fetch.history import REMEMBERED, PastAnswer, PastMiss
from proxy.fetch.orders import Sharing
from proxy.fetch.parts import CacheParts
from proxy.rules.cache_status import Forward
from proxy.rules.routes import Resource
from proxy.serve.access_log import redacted
from proxy.store.names import file_name
from proxy.store.store import Departure

_DEPARTURES = {
    Departure.EVICTED: "its copy had been evicted to make room",
    Departure.PURGED: "its copy had been purged",
    Departure.DAMAGED: "its copy was found damaged",
}


async def explain(resource: Resource, parts: CacheParts, cluster: Cluster | None) -> dict[str, object]:
    miss = parts.history.last_miss(resource.key)
    none = f"None is on record. The node remembers misses on {REMEMBERED:,} paths, for a day."
    return {
        "url": redacted(resource.target),
        "origin": resource.route.name,
        "last_miss": list(_of_the_miss(miss, resource.key)) if miss else [none],
        "now": [sentence async for sentence in _of_the_present(resource, parts, cluster)],
    }


def _of_the_miss(miss: PastMiss, key: str) -> Iterator[str]:
    yield f"{_duration(clock.now() - miss.time)} ago it was a miss because {_cause(miss)}."
    if miss.twin and miss.forward is Forward.URI_MISS and not miss.departure:
        differing = set(_parameters(key)) ^ set(_parameters(miss.twin))
        names = sorted({p.partition("=")[0] for p in differing if "=" in p})
        yield (
            f"The same path was fetched before with another query ({', '.join(names) or 'or its order'}). "
            "If that does not change the file, list the parameters in the origin's `ignore_query`."
        )
    if miss.answer is None:
        yield "No source answered."
    else:
        yield f"The answer was {miss.answer.status}, from `{miss.answer.source}`, {_fate(miss, miss.answer)}."


def _cause(miss: PastMiss) -> str:
    if miss.forward is Forward.STALE:
        return "its copy had expired"
    if miss.forward is Forward.VARY_MISS:
        if miss.had_credentials:
            return "the request had Authorization, and no copy for it was marked `public`"
        names = ", ".join(miss.answer.vary) if miss.answer else "its Vary"
        return f"the copy was for requests that differ in these headers: {names}"
    return _DEPARTURES[miss.departure] if miss.departure else "the node had no copy"


def _fate(miss: PastMiss, answer: PastAnswer) -> str:
    if answer.sharing is Sharing.PERSONAL:
        return f"and was for that viewer alone: {_why_personal(miss, answer)}"
    if answer.sharing is Sharing.UNSTORABLE:
        return "and was not stored: the origin gave it no lifetime, and it has none by default"
    return {
        Outcome.STORED: "and was stored",
        Outcome.REVALIDATED: "which confirmed the copy without sending it again",
        Outcome.PASSED: "and was not stored: the disk was full or behind, Local-Greedy preferred other "
        "files, the request said no-store, or it was purged meanwhile",
        Outcome.ABANDONED: "but its viewers left before its end",
        Outcome.FAILED: "but it broke off",
    }[miss.outcome]


def _why_personal(miss: PastMiss, answer: PastAnswer) -> str:
    if any(word in answer.control.lower() for word in ("private", "no-store")):
        return f"its Cache-Control was `{answer.control}`"
    if answer.set_cookie:
        return "it set a cookie and was not marked `public`"
    if miss.had_credentials:
        return "the request had Authorization and the answer was not marked `public`"
    return "it had `Vary: *`" if "*" in answer.vary else "it repeats a parameter that is not in the key"


async def _of_the_present(
    resource: Resource, parts: CacheParts, cluster: Cluster | None
) -> AsyncIterator[str]:
    name = file_name(resource.key)
    file = await parts.store.peek(name, resource.key)
    if head := file.record.head if file else None:
        left = head.freshness.expires - clock.now()
        state = f"fresh for {_duration(left)} more" if left > 0 else f"expired {_duration(-left)} ago"
        form = ", in slices that are fetched as they are needed" if head.slice_size else ""
        yield f"A copy is held: status {head.status}, {format_size(head.length or 0)}{form}; {state}."
        if head.vary:
            yield f"Requests that differ in these headers get copies of their own: {', '.join(head.vary)}."
    else:
        departure = parts.store.departures.get(name)
        yield f"No copy is held{f': it was {departure}' if departure else ''}."
    if cluster:
        holders = [peer.name for peer in cluster.members.holders(name)]
        yield f"Peers that list it: {', '.join(holders) or 'none'}."
    if listing := parts.catalog.find(resource.key):
        yield f"It belongs to the video {redacted(listing.video)}."


def _parameters(key: str) -> list[str]:
    return key.partition("?")[2].split("&")


def _duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 60 else str(timedelta(seconds=round(seconds)))
