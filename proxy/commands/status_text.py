"""A node's status, for a person to read."""

from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import Any

from planner.model.units import format_size

Report = Mapping[str, Any]


def status_text(report: Report) -> str:
    return "\n".join(f"{label:<10}{text}" for label, text in _rows(report))


def _rows(report: Report) -> Iterator[tuple[str, str]]:
    cache, requests, sent = report["cache"], report["requests"], report["sent_bytes"]
    yield "Node", f"{report['name']}, version {report['version']}, up {timedelta(seconds=report['uptime'])}"
    yield "Now", f"{report['connections']:,} connections, {report['fills']:,} fills"
    yield (
        "Cache",
        f"{format_size(cache['size'])} of {format_size(cache['limit'])} in {cache['objects']:,} files, "
        f"{report['videos']:,} videos known, {cache['evictions']:,} evictions"
        + (f", {cache['errors']:,} disk errors" if cache["errors"] else "")
        + ("" if cache["loaded"] else ", still loading"),
    )
    counts = [f"{count:,} {result}" for result, count in requests.items() if count]
    yield "Requests", f"{', '.join(counts) or 'none'}; {report['merged']:,} merged"
    total = sum(sent.values())
    shares = [f"{size / total:.0%} {source}" for source, size in sent.items() if size]
    yield "Sent", ", ".join([format_size(total), *shares])
    yield "Prefetch", f"{report['prefetches']['fetched']:,} fetched, {report['prefetches']['used']:,} used"
    for origin in report["origins"]:
        yield (
            "Origin",
            f"{origin['name']}: {origin['requests']:,} requests, {format_size(origin['bytes'])}, "
            f"{origin['errors']:,} errors",
        )
