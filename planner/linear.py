"""A linear program on HiGHS that grows by columns and is solved again from its last basis."""

from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from planner.model.demand import Floats, Indices
from planner.model.outcome import SolverFailed

_PRIMAL_SIMPLEX = 4


@dataclass(frozen=True)
class Solution:
    value: float
    weights: Floats
    """By column."""
    duals: Floats
    """By row: the change in value for one more unit of the row's limit."""


class LinearProgram:
    """Minimise costs · weights, with weights ≥ 0 and each row of matrix · weights between its limits."""

    def __init__(self, row_lower: ArrayLike, row_upper: ArrayLike) -> None:
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        self._highs.setOptionValue("small_matrix_value", 1e-12)
        lower, upper = np.asarray(row_lower, float), np.asarray(row_upper, float)
        none = np.zeros(0, np.int32)
        self._highs.addRows(len(lower), lower, upper, 0, none, none, np.zeros(0))

    def add_columns(self, costs: ArrayLike, matrix: ArrayLike | csc_array) -> None:
        columns = csc_array(matrix)
        count = columns.shape[1]
        status = self._highs.addCols(
            count,
            np.asarray(costs, float),
            np.zeros(count),
            np.full(count, np.inf),
            columns.nnz,
            columns.indptr[:-1].astype(np.int32),
            columns.indices.astype(np.int32),
            columns.data.astype(float),
        )
        if status == highspy.HighsStatus.kError:
            raise SolverFailed("HiGHS refused the problem: its numbers span too wide a range")

    def delete_columns(self, columns: ArrayLike) -> None:
        indices = np.asarray(columns, np.int32)
        self._highs.deleteCols(len(indices), indices)

    def set_costs(self, costs: Floats) -> None:
        """Change the costs of the first columns."""
        self._highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)

    def set_limits(self, upper: Floats) -> None:
        """Change the upper limits of the first columns."""
        count = len(upper)
        self._highs.changeColsBounds(count, np.arange(count, dtype=np.int32), np.zeros(count), upper)

    def start_from(self, columns: Indices, rows: Indices) -> None:
        """Begin at the basis of these columns and of the slacks of these rows."""
        status, basis = highspy.HighsBasisStatus, highspy.HighsBasis()
        in_columns, in_rows = (
            np.full(self._highs.getNumCol(), status.kLower, object),
            np.full(self._highs.getNumRow(), status.kLower, object),
        )
        in_columns[columns] = in_rows[rows] = status.kBasic
        basis.col_status, basis.row_status = in_columns.tolist(), in_rows.tolist()
        basis.alien = False
        self._highs.setBasis(basis)

    def solve(self) -> Solution:
        """The program must be feasible and bounded."""
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._highs.clearSolver()  # a basis that has been through many changes can be ill-conditioned
            self._highs.run()
        if (status := self._highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise SolverFailed(f"HiGHS ended with: {self._highs.modelStatusToString(status)}")
        # New columns and new costs leave the basis primal feasible.
        self._highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
        found = self._highs.getSolution()
        weights = np.maximum(np.array(found.col_value), 0)
        return Solution(self._highs.getObjectiveValue(), weights, np.array(found.row_dual))

    def solve_whole(self, count: int, max_nodes: int) -> Floats | None:
        """The best weights found in which the first `count` are whole numbers; None if none were."""
        kinds = np.full(count, highspy.HighsVarType.kInteger)
        self._highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), kinds)
        self._highs.setOptionValue("presolve", "on")
        self._highs.setOptionValue("mip_feasibility_tolerance", 1e-9)
        self._highs.setOptionValue("mip_rel_gap", 1e-6)
        self._highs.setOptionValue("mip_max_nodes", max_nodes)
        self._highs.run()
        feasible = (
            self._highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        )
        return np.array(self._highs.getSolution().col_value) if feasible else None
