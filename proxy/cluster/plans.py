"""The part of a plan that concerns one node, and what changing to it would move."""

from msgspec import structs

from planner.model.files import InputError
from planner.model.plan import Plan
from planner.model.topology import Topology


def own_part(plan: Plan, topology: Topology, node: str, called: str) -> Plan:
    """Raises InputError for a plan that was made for another topology."""
    named = set(plan.placement)
    if plan.routing:
        named.update(name for flow in plan.routing.flows for name in (flow.node, *flow.path))
    if unknown := sorted(named - topology.nodes.keys()):
        raise InputError(f"{called}: node {unknown[0]!r} is not in {node}'s topology")
    own = {video: part for video, part in plan.placement.get(node, {}).items() if part > 0}
    for video in own:
        if not video.startswith("/"):
            raise InputError(f"{called}: placement[{node!r}]: {video!r} is not a path such as /films/one/")
    # The others' fractions of a shared video say where this node's share begins.
    shared = [video for video, part in own.items() if part < 1]
    placement = {name: {v: held[v] for v in shared if v in held} for name, held in plan.placement.items()}
    routing = plan.routing and structs.replace(
        plan.routing,
        flows=[flow for flow in plan.routing.flows if flow.node == node],
        splits=[split for split in plan.routing.splits if split.at == node],
        loads=[load for load in plan.routing.loads if node in load.ends],
    )
    sizes = {video: plan.sizes[video] for video in own if video in plan.sizes}
    return structs.replace(
        plan, placement=placement | {node: own}, sizes=sizes, routing=routing, other_keys={}
    )


def planned_bytes(plan: Plan, node: str) -> int:
    return round(sum(part * plan.sizes.get(video, 0) for video, part in plan.placement[node].items()))


def moves(old: Plan | None, new: Plan, node: str) -> dict[str, object]:
    before, after = old.placement[node] if old else {}, new.placement[node]
    sizes = (old.sizes if old else {}) | new.sizes
    kept = sum(min(part, before.get(video, 0)) * sizes.get(video, 0) for video, part in after.items())
    return {
        "node": node,
        "videos": len(after),
        "add_bytes": round(sum(part * sizes.get(video, 0) for video, part in after.items()) - kept),
        "drop_bytes": round(sum(part * sizes.get(video, 0) for video, part in before.items()) - kept),
        "keep_bytes": round(kept),
        "unknown_videos": sum(video not in sizes for video in after),
    }
