"""Every metric, declared once. docs/metrics.md is made from this.

Counting is a plain dictionary update, because a hit cannot afford prometheus-client's locks and label
checks. The library reads the numbers when it is scraped.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, product
from operator import add
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric as Family

Labels = tuple[str, ...]
Counts = dict[str, dict[Labels, Any]]
"""The values of counters and histograms, by their attributes' names."""


class Metric:
    def __init__(self, name: str, meaning: str, *labels: str) -> None:
        self.name, self.meaning, self.labels = f"reelmesh_{name}", meaning, labels

    def family(self) -> Family:
        raise NotImplementedError


class Counter(Metric):
    def __init__(self, name: str, meaning: str, *labels: str) -> None:
        super().__init__(name, meaning, *labels)
        self.values: defaultdict[Labels, float] = defaultdict(float, {} if labels else {(): 0})

    def add(self, *labels: str, amount: float = 1) -> None:
        self.values[labels] += amount

    def start_at_zero(self, *values: Iterable[str]) -> None:
        """Takes each label's values. Prometheus misses the first increase of a series that is new to it."""
        for labels in product(*values):
            self.values[labels] += 0

    def total(self, **wanted: str) -> int:
        """The sum over the series that have these labels."""
        return round(
            sum(
                value
                for labels, value in self.values.items()
                if wanted.items() <= dict(zip(self.labels, labels, strict=True)).items()
            )
        )

    def family(self) -> Family:
        family = CounterMetricFamily(self.name, self.meaning, labels=self.labels)
        for labels, value in self.values.items():
            family.add_metric(labels, value)
        return family


class Gauge(Metric):
    """Read when scraped, from whichever part knows the value."""

    read: Callable[[], float | Mapping[Labels, float]] = dict

    def family(self) -> Family:
        family = GaugeMetricFamily(self.name, self.meaning, labels=self.labels)
        reading = self.read()
        for labels, value in (reading if isinstance(reading, Mapping) else {(): reading}).items():
            family.add_metric(labels, value)
        return family


class Histogram(Metric):
    def __init__(self, name: str, meaning: str, *labels: str, bounds: Sequence[float]) -> None:
        super().__init__(name, meaning, *labels)
        self.bounds = bounds
        # A count for each bound, one for what lies beyond, and the sum.
        self.values: defaultdict[Labels, list[float]] = defaultdict(lambda: [0] * (len(bounds) + 2))

    def observe(self, value: float, *labels: str) -> None:
        counts = self.values[labels]
        counts[bisect_left(self.bounds, value)] += 1
        counts[-1] += value

    def family(self) -> Family:
        family = HistogramMetricFamily(self.name, self.meaning, labels=self.labels)
        names = [*map(str, self.bounds), "+Inf"]
        for labels, (*counts, total) in self.values.items():
            family.add_metric(labels, list(zip(names, accumulate(counts), strict=True)), total)
        return family


_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0)


class Metrics:
    def __init__(self) -> None:
        self.requests = Counter(
            "requests_total",
            "Viewers' requests. `source` is the `detail` of Cache-Status; `result` is hit, stale, "
            "revalidated, miss, pass or refused; `status` is 2xx to 5xx.",
            "source",
            "result",
            "status",
        )
        self.sent_bytes = Counter("sent_bytes_total", "Body bytes sent to viewers.", "source")
        self.first_byte = Histogram(
            "first_byte_seconds", "From a request's arrival to its answer's start.", "source", bounds=_SECONDS
        )
        self.merged = Counter("merged_requests_total", "Requests that shared a fill begun by another.")
        self.aborted = Counter(
            "aborted_responses_total", "Answers cut short by the `viewer` or by their `source`.", "cause"
        )
        self.starvations = Counter(
            "buffer_starvations_total", "Requests in which a player said that its buffer ran dry (CMCD `bs`)."
        )
        self.connections = Gauge("connections", "Viewers' open connections.")
        self.loop_lag = Histogram(
            "loop_lag_seconds",
            "How late a timer fires in the first process; every request waits as long.",
            bounds=_SECONDS[3:11],
        )
        self.workers = Gauge("workers", "Processes that are serving viewers.")
        self.worker_deaths = Counter("worker_deaths_total", "Workers that ended unasked, and were replaced.")
        self.fills = Counter(
            "fills_total",
            "Ended fills: stored, passed (not to be stored, or no room), revalidated, abandoned or failed.",
            "outcome",
        )
        self.fills_in_flight = Gauge("fills_in_flight", "Fills under way.")
        self.origin_requests = Counter("origin_requests_total", "Requests sent, retries included.", "origin")
        self.origin_bytes = Counter("origin_bytes_total", "Body bytes received from origins.", "origin")
        self.origin_errors = Counter(
            "origin_errors_total",
            "Failed requests to origins. `kind` is connect, tls, timeout, broken, invalid or status (5xx).",
            "origin",
            "kind",
        )
        self.cache_size = Gauge("cache_size_bytes", "Disk space taken, and reserved by fills.")
        self.cache_limit = Gauge("cache_limit_bytes", "The setting `cache.size`.")
        self.cache_objects = Gauge("cache_objects", "Files in the cache; each slice is one.")
        self.evictions = Counter("cache_evictions_total", "Files removed to make room.")
        self.purged = Counter("cache_purged_total", "Files removed by purges, writes and encoder restarts.")
        self.disk_errors = Counter(
            "cache_errors_total", "Trouble with the disk. `kind` is read, write or damaged.", "kind"
        )
        self.prefetches = Counter(
            "prefetches_total",
            "Prefetches that were fetched, failed, or dropped for lack of time or room, and those used.",
            "outcome",
        )
        self.manifests = Counter(
            "manifests_total", "Manifests from origins: unchanged, rewritten or unreadable.", "outcome"
        )
        self.restarts = Counter(
            "outdated_manifests_total",
            "Manifests that showed stored segments to be from an earlier encoder run.",
        )
        self.videos = Gauge("catalog_videos", "Videos in the catalog.")

        self.peer_up = Gauge("peer_up", "Whether a peer is being asked for objects.", "peer")
        self.peer_other_topology = Gauge(
            "peer_topology_differs", "Whether a peer's topology is not the same as this node's.", "peer"
        )
        self.peer_bytes = Counter(
            "peer_bytes_total", "Body bytes from (`in`) and to (`out`) peers.", "peer", "direction"
        )
        self.peer_errors = Counter(
            "peer_errors_total",
            "Failed requests to peers. `kind` is down, hung, slow, invalid, bad-certificate, wrong-secret, "
            "wrong-clock or wrong-name.",
            "peer",
            "kind",
        )
        self.peer_rejections = Counter(
            "peer_rejections_total", "Requests at the listener for peers that were turned away.", "reason"
        )
        self.peer_control_bytes = Counter(
            "peer_control_bytes_total", "Bytes of digests, reports and other messages from peers."
        )
        self.wrong_hints = Counter(
            "wrong_hints_total",
            "Times that a peer's digest listed a file of which it had no usable copy.",
            "peer",
        )
        self.digest_size = Gauge("peer_digests_bytes", "Memory that the peers' digests take up.")
        self.cluster_merged = Counter(
            "cluster_merged_requests_total", "Fills that shared another node's fetch from the origin."
        )
        self.round_size = Histogram(
            "round_size", "Misses in each LinkShare round.", bounds=(1, 2, 4, 8, 16, 32, 64, 128)
        )
        self.link_utilization = Gauge(
            "link_utilization_ratio", "Load over capacity, as this node believes it.", "from", "to"
        )
        self.not_kept = Counter("not_kept_total", "Files that Local-Greedy found not worth their room.")
        self.plan_age = Gauge("plan_age_seconds", "Time since the plan in force was written or sent.")
        self.plan_bytes = Gauge(
            "plan_share_bytes", "This node's share of the plan: planned or held.", "state"
        )
        self.plan_videos = Gauge("plan_share_videos", "The videos in it: planned, held or failed.", "state")
        self.plan_splits = Gauge(
            "plan_share_split_ratio",
            "This node's flow-splitting table in the plan.",
            "destination",
            "next_hop",
        )
        self.plan_utilization = Gauge(
            "plan_share_link_utilization_ratio", "What the plan expects on this node's links.", "from", "to"
        )

        self.transrate_jobs = Counter(
            "transrate_jobs_total", "ffmpeg jobs: made, failed, abandoned, or merged with another.", "outcome"
        )
        self.transrate_declined = Counter(
            "transrate_declined_total",
            "Times that a way of making a segment was not taken, or failed.",
            "reason",
        )
        self.transrate_refused = Counter(
            "transrate_refused_total", "Requests for an added rung that were answered with 503."
        )
        self.transrate_cpu = Counter("transrate_cpu_seconds_total", "CPU time that ffmpeg has used.")
        self.transrate_seconds = Histogram(
            "transrate_job_seconds", "The time that making a segment took.", bounds=_SECONDS[6:]
        )
        self.transrate_budget = Gauge("transrate_budget_cores", "The setting `transcode.cpu`.")
        self.transrate_spare = Gauge(
            "transrate_spare_seconds", "CPU time at hand. No job is admitted unless it is above zero."
        )
        self.transrate_running = Gauge("transrate_jobs_running", "ffmpeg processes.")
        self.ladder_offered = Gauge("ladder_offered", "Whether manifests now list the added rungs.")

    def start_at_zero(self, origins: Iterable[str]) -> None:
        """For the counters that alerts and ratios are made from."""
        origins = list(origins)
        self.origin_requests.start_at_zero(origins)
        self.origin_bytes.start_at_zero(origins)
        self.origin_errors.start_at_zero(
            origins, ("connect", "tls", "timeout", "broken", "invalid", "status")
        )
        self.sent_bytes.start_at_zero(("local", "origin"))
        self.aborted.start_at_zero(("viewer", "source"))
        self.disk_errors.start_at_zero(("read", "write", "damaged"))
        self.transrate_jobs.start_at_zero(("made", "failed"))
        self.transrate_declined.start_at_zero(("budget",))

    def declared(self) -> list[Metric]:
        return list(vars(self).values())

    def take_counts(self) -> Counts:
        """What a worker has counted since it last gave its counts to the owner."""
        counts: Counts = {}
        for name, metric in vars(self).items():
            if isinstance(metric, Counter | Histogram) and any(metric.values.values()):
                counts[name] = dict(metric.values)
                metric.values.clear()
        return counts

    def add_counts(self, counts: Counts) -> None:
        for name, series in counts.items():
            values = getattr(self, name).values
            for labels, more in series.items():
                is_histogram = isinstance(more, list)
                values[labels] = (
                    list(map(add, values[labels], more)) if is_histogram else values[labels] + more
                )

    def collect(self) -> Iterator[Family]:
        return (metric.family() for metric in self.declared())

    def registry(self) -> CollectorRegistry:
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(namespace="reelmesh", registry=registry)
        return registry
