"""A node's account of itself, for `reelmesh status`."""

from importlib.metadata import version

from proxy.active import Active
from proxy.fetch.parts import CacheParts
from proxy.metrics import Metrics
from proxy.rules.cache_status import Result, Source

VERSION = version("reelmesh")


def describe(active: Active, parts: CacheParts, metrics: Metrics) -> dict[str, object]:
    store = parts.store
    return {
        "name": active.name,
        "version": VERSION,
        "cache": {
            "dir": str(store.directory.path),
            "size": store.size,
            "limit": store.limit,
            "objects": len(store.index),
            "loaded": store.loaded.is_set(),
            "evictions": metrics.evictions.total(),
            "errors": metrics.disk_errors.total(),
        },
        "requests": {result.value: metrics.requests.total(result=result) for result in Result},
        "sent_bytes": {source.value: metrics.sent_bytes.total(source=source) for source in Source},
        "merged": metrics.merged.total(),
        "fills": len(parts.fills),
        "videos": parts.catalog.videos,
        "prefetches": {outcome: metrics.prefetches.total(outcome=outcome) for outcome in ("fetched", "used")},
        "origins": [
            {
                "name": route.name,
                "requests": metrics.origin_requests.total(origin=route.name),
                "bytes": metrics.origin_bytes.total(origin=route.name),
                "errors": metrics.origin_errors.total(origin=route.name),
            }
            for route in active.router.routes
        ],
    }
