"""The peer of the decomposition: HiGHS, with its defaults, on the cost LP written out whole."""

import sys

import highspy
import numpy as np
from scipy import sparse

from bench.planning_cases import CASES
from planner.placement.problem import build_problem


def solve(case: str, seconds: float) -> str:
    """The variables are x[video, cache], then y[video, node, cache]. The origin serves what y leaves."""
    problem = build_problem(*CASES[case](), "cost")
    videos, (nodes, caches), unit = len(problem.videos), problem.peer_cost.shape, problem.sizes.mean()
    traffic = problem.requests.toarray() * problem.sizes[:, None] / unit * videos
    savings = (traffic[:, :, None] * (problem.origin_cost[:, None] - problem.peer_cost)).ravel()
    eye = sparse.eye_array
    matrix = sparse.block_array(
        [
            [sparse.kron(problem.sizes[None] / unit, eye(caches)), None],
            [-sparse.kron(eye(videos), sparse.vstack([eye(caches)] * nodes)), eye(len(savings))],
            [None, sparse.kron(eye(videos * nodes), np.ones((1, caches)))],
        ],
        format="csr",
    )
    matrix.eliminate_zeros()
    limits = np.concatenate([problem.storage / unit, np.zeros(len(savings)), np.ones(videos * nodes)])
    rows, columns = matrix.shape
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", seconds)
    highs.addVars(columns, np.zeros(columns), np.ones(columns))
    highs.changeColsCost(len(savings), np.arange(videos * caches, columns), -savings)
    highs.addRows(
        rows, np.full(rows, -np.inf), limits, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    )
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return f"none in {seconds:g} s"
    return f"{((traffic @ problem.origin_cost).sum() + highs.getObjectiveValue()) * unit / videos:.7g}"


if __name__ == "__main__":
    print(solve(sys.argv[1], float(sys.argv[2])))
