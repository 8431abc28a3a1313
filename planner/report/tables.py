"""The parts of a plan as CSV."""

import json
from typing import Literal

from planner.model.files import InputError
from planner.model.plan import Plan, Routing
from planner.model.spreadsheet import encode_csv

TableName = Literal["placement", "flows", "splits", "loads"]


def to_csv(plan: Plan, table: TableName = "placement") -> bytes:
    if table == "placement":
        return encode_csv(
            ("node", "video", "fraction", "size"),
            (
                (node, video, fraction, plan.sizes.get(video))
                for node, videos in plan.placement.items()
                for video, fraction in videos.items()
            ),
        )
    routing = routing_of(plan)
    if table == "flows":
        return encode_csv(
            ("node", "video", "source", "path", "rate"),
            (
                (flow.node, flow.video, flow.path[0], json.dumps(flow.path, ensure_ascii=False), flow.rate)
                for flow in routing.flows
            ),
        )
    if table == "splits":
        return encode_csv(
            ("at", "destination", "next_hop", "fraction"),
            ((split.at, split.destination, split.next_hop, split.fraction) for split in routing.splits),
        )
    return encode_csv(
        ("from", "to", "rate", "capacity", "utilization"),
        (
            (*load.ends, load.rate, load.capacity, load.capacity and load.utilization)
            for load in routing.loads
        ),
    )


def routing_of(plan: Plan) -> Routing:
    if plan.routing is None:
        raise InputError("the plan has no routing; add it with reelmesh plan route")
    return plan.routing
