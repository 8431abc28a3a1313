"""What a placement achieves, as the solvers reckon it. The validator has its own arithmetic."""

import numpy as np
from scipy.sparse import csr_array

from planner.model.demand import Mask
from planner.placement.problem import Problem, as_sparse
from planner.placement.rings import Rings


def value_of(problem: Problem, placement: csr_array | Mask) -> float:
    """The hits or the cost."""
    stored = as_sparse(placement)
    if problem.objective == "hits":
        kept = csr_array((stored.data, stored.indices, stored.indptr), shape=problem.requests.shape)
        return float((problem.sizes @ problem.requests.multiply(kept)).sum())
    rings = Rings.around(problem.peer_cost, problem.origin_cost)
    return sum(
        float(problem.sizes[videos] @ rings.cost(rings.weights(requests), stored[videos].toarray()))
        for videos, requests in problem.dense_requests(np.arange(len(problem.videos)), rings.members.shape[1])
    )


def loss_of(problem: Problem, placement: csr_array | Mask) -> float:
    """Less is better, whatever the objective."""
    return value_of(problem, placement) * (-1 if problem.objective == "hits" else 1)


def cost_alone(problem: Problem, held: Mask) -> float:
    """The cost when every miss goes to the origin."""
    traffic = problem.sizes @ problem.requests
    for cache in problem.caches:
        traffic[cache] = (problem.sizes * ~held[:, cache]) @ problem.requests_at(cache)
    return float(traffic @ problem.origin_cost)
