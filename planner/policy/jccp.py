"""The ways to get one rung of a segment, best first.

Algorithm 1 of Tran, Pandey, Hajisami and Pompili, "Collaborative Multi-bitrate Video Caching and Processing
in Mobile-Edge Computing Networks". A rung is named by its bitrate.
"""

import math
from collections.abc import Callable, Collection, Sequence
from enum import StrEnum
from typing import NamedTuple


class Way(StrEnum):
    LOCAL = "local"
    LOCAL_TRANSRATE = "local-transrate"
    PEER = "peer"
    PEER_TRANSRATE = "peer-transrate"
    PEER_SOURCE_TRANSRATE = "peer-source-transrate"
    ORIGIN = "origin"
    ORIGIN_TRANSRATE = "origin-transrate"


class Order(StrEnum):
    JCCP = "jccp"
    EXACT_FIRST = "exact-first"


class Holding(NamedTuple):
    """What one node has of the segment."""

    node: str
    rungs: Collection[int]
    """Those it has as the origin made them. Only these are transrated."""
    made: bool = False
    """Whether it has, or is making, a transrated copy of the wanted rung."""
    spare: float = 0.0
    """Its `CpuBudget.spare`."""
    cost: float = 0.0
    """The topology's cost from there to the node that asks."""

    def nearest_above(self, rung: int) -> int | None:
        return min((held for held in self.rungs if held > rung), default=None)


class Step(NamedTuple):
    way: Way
    source: str | None
    """The node that has the bytes; None for the origin."""
    rung: int
    """The rung that is read there."""
    queue: bool = False
    """Wait briefly for budget, rather than give up at once: nothing comes after this step."""


def rank_ways(
    rung: int,
    here: Holding,
    peers: Sequence[Holding],
    *,
    order: Order = Order.JCCP,
    in_time: Callable[[int], bool] = lambda rung: True,
    origin_rung: int | None = None,
    origin_cost: float = math.inf,
) -> list[Step]:
    """The steps to try in turn. Each that encodes must still be admitted by the budget where it runs.

    `in_time` says whether a job that reads a given rung is predicted to meet its deadline. `origin_rung` is
    given for a rung that the edge adds: the origin's nearest above it. The `PEER` steps are adjacent, true
    copies first and then by cost, so that a source selector may reorder them.
    """
    if rung in here.rungs or here.made:
        return [Step(Way.LOCAL, here.node, rung)]
    ceiling = (origin_rung or rung) * origin_cost
    holders = [peer for peer in peers if (rung in peer.rungs or peer.made) and rung * peer.cost <= ceiling]
    holders.sort(key=lambda peer: (rung not in peer.rungs, peer.cost))
    copies = [Step(Way.PEER, peer.node, rung) for peer in holders]

    own = here.nearest_above(rung)
    local = [Step(Way.LOCAL_TRANSRATE, here.node, own)] if own and in_time(own) else []
    higher = [(peer, above) for peer in peers if (above := peer.nearest_above(rung)) and in_time(above)]
    higher.sort(key=lambda pair: pair[0].cost * pair[1])
    there = [
        (peer.spare, Step(Way.PEER_TRANSRATE, peer.node, above))
        for peer, above in higher
        if peer.spare > 0 and rung * peer.cost <= ceiling
    ]
    fetched = [
        Step(Way.PEER_SOURCE_TRANSRATE, peer.node, above)
        for peer, above in higher
        if above * peer.cost <= ceiling
    ][:1]

    now, remote = local if here.spare > 0 else [], there
    if here.spare > 0 and not local:
        remote = there + [(here.spare, step) for step in fetched]
    # On a tie the holder encodes, since the smaller rung then crosses the network.
    remote.sort(key=lambda pair: -pair[0])
    steps = now + copies if order is Order.JCCP else copies + now
    steps += [step for _, step in remote]
    if origin_rung is None:
        return [*steps, Step(Way.ORIGIN, None, rung)]

    from_origin = [Step(Way.ORIGIN_TRANSRATE, None, origin_rung)] if in_time(origin_rung) else []
    if here.spare > 0:
        steps += from_origin
    asked = {step.source for step in steps}
    idle = [peer for peer in peers if peer.spare > 0 and peer.node not in asked]
    if idle and from_origin:
        steps.append(Step(Way.PEER_TRANSRATE, max(idle, key=lambda peer: peer.spare).node, origin_rung))
    return steps + [step._replace(queue=True) for step in (local + fetched + from_origin)[:1]]
