"""A plan as Prometheus metrics."""

from collections.abc import Iterable, Iterator, Mapping

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from planner.model.plan import Plan, Routing
from planner.report.summary import planned_bytes


def to_prometheus(plan: Plan) -> bytes:
    """The text format, without timestamps, as node_exporter's textfile collector wants it."""
    registry = CollectorRegistry()
    registry.register(_PlanCollector(plan))
    return generate_latest(registry)


class _PlanCollector(Collector):
    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def collect(self) -> Iterable[GaugeMetricFamily]:
        return [family for family in self._families() if family.samples]

    def _families(self) -> Iterator[GaugeMetricFamily]:
        plan, routing = self._plan, self._plan.routing or Routing(flows=[], splits=[])
        stages: dict[tuple[str, ...], Plan | Routing] = {
            ("placement", plan.objective or ""): plan,
            ("routing", routing.objective or ""): routing,
        }
        for name, field, meaning in (
            ("value", "value", "What the plan achieves, in its objective's unit."),
            ("bound", "bound", "What no plan can beat, in the same unit."),
            ("gap_ratio", "gap", "How far the value may be from the optimum."),
        ):
            values = {labels: getattr(stage, field) for labels, stage in stages.items()}
            yield _gauge(name, meaning, values, "stage", "objective")
        yield _gauge("alpha_ratio", "The share of storage reserved for popular videos.", {(): plan.alpha})
        yield _gauge("moved_bytes", "What nodes must fetch, given the old plan.", {(): plan.moved_bytes})
        yield _gauge(
            "node_bytes",
            "What each node is to keep.",
            {(node,): planned_bytes(plan, node) for node in plan.placement},
            "node",
        )
        yield _gauge(
            "node_videos",
            "The videos that each node is to keep, whole or in part.",
            {(node,): sum(map(bool, videos.values())) for node, videos in plan.placement.items()},
            "node",
        )
        rates: dict[tuple[str, ...], float] = {load.ends: load.rate for load in routing.loads}
        yield _gauge("link_bits_per_second", "The planned load of each link in use.", rates, "from", "to")
        yield _gauge(
            "link_utilization_ratio",
            "The planned load of each link in use, over its capacity.",
            {load.ends: load.utilization for load in routing.loads if load.capacity},
            "from",
            "to",
        )
        yield _gauge(
            "split_ratio",
            "Of a node's traffic for a destination, the share that goes to a next hop.",
            {(split.at, split.destination, split.next_hop): split.fraction for split in routing.splits},
            "node",
            "destination",
            "next_hop",
        )


def _gauge(
    name: str, meaning: str, values: Mapping[tuple[str, ...], float | None], *labels: str
) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"reelmesh_plan_{name}", meaning, labels=labels)
    for label_values, value in values.items():
        if value is not None:
            family.add_metric(label_values, value)
    return family
