"""A node's status, for a person to read."""

from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import Any

from planner.model.units import format_size

Report = Mapping[str, Any]

_BUSIEST_LINKS = 5


def status_text(report: Report) -> str:
    return "\n".join(f"{label:<10}{text}" for label, text in _rows(report))


def _rows(report: Report) -> Iterator[tuple[str, str]]:
    cache, requests, sent = report["cache"], report["requests"], report["sent_bytes"]
    yield "Node", f"{report['name']}, version {report['version']}, up {timedelta(seconds=report['uptime'])}"
    processes = f"{len(report['workers'])} process{'es' * (len(report['workers']) > 1)}"
    yield "Now", f"{processes}, {report['connections']:,} connections, {report['fills']:,} fills"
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
    if cluster := report.get("cluster"):
        yield from _cluster_rows(cluster)
    if transcode := report.get("transcode"):
        yield from _transcode_rows(transcode)


def _transcode_rows(transcode: Report) -> Iterator[tuple[str, str]]:
    jobs = ", ".join(f"{count:,} {outcome}" for outcome, count in transcode["jobs"].items()) or "no jobs yet"
    yield "Transrate", f"{jobs}; {transcode['cpu_seconds']:,.1f} s of CPU, budget {transcode['cpu']:g} cores"
    if declined := transcode["declined"]:
        yield "Declined", ", ".join(f"{count:,} {reason}" for reason, count in declined.items())
    if ladder := transcode["ladder"]:
        yield "Ladder", ", ".join(ladder) + ("" if transcode["ladder_offered"] else "; withdrawn for now")


def _cluster_rows(cluster: Report) -> Iterator[tuple[str, str]]:
    yield (
        "Cluster",
        f"topology {cluster['topology']}, {cluster['selection']}, {cluster['keeping']}; "
        f"{cluster['merged']:,} fetches merged"
        + (f", {cluster['rejected']:,} requests turned away" if cluster["rejected"] else ""),
    )
    for peer in cluster["peers"]:
        yield (
            "Peer",
            f"{peer['name']}: {peer['health']}{'' if peer['same_topology'] else ', with another topology'}; "
            f"{format_size(peer['bytes_in'])} in, {format_size(peer['bytes_out'])} out, "
            f"{peer['wrong_hints']:,} wrong hints",
        )
    for link in sorted(cluster["links"], key=lambda link: -link["utilization"])[:_BUSIEST_LINKS]:
        yield "Link", f"{link['from']} to {link['to']}: {link['utilization']:.0%}"
    if plan := cluster["plan"]:
        yield (
            "Plan",
            f"{plan['stage']}: {plan['videos_held']:,} of {plan['videos']:,} videos, "
            f"{format_size(plan['held_bytes'])}; {timedelta(seconds=plan['age'])} old",
        )
        yield from (("", failure) for failure in plan["failures"])
