"""Who asks for what: demand for placement, and request rates for routing."""

import difflib
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from planner.model.files import InputError
from planner.model.spreadsheet import encode_csv
from planner.model.table import CsvTable, Table, read_table
from planner.model.topology import Topology
from planner.model.units import parse_rate, parse_size

Floats = NDArray[np.float64]
Indices = NDArray[np.signedinteger[Any]]
Mask = NDArray[np.bool_]

DEMAND_COLUMNS = ("node", "video", "size", "requests")
REQUEST_COLUMNS = ("node", "video", "rate")


@dataclass(frozen=True, eq=False)
class _ByVideoAndNode:
    nodes: Sequence[str]
    videos: Sequence[str]
    path: Path | None = field(default=None, kw_only=True)

    def error(self, node: str, video: str | None, cause: str) -> InputError:
        """An error at the first row for this node and video. The file is read again to find that row."""
        if self.path is None:
            return InputError(cause)
        with suppress(InputError, ValueError):
            table = read_table(self.path, ("node", "video"))
            names, codes = table.names("node")
            rows = codes == names.index(node)
            if video is not None:
                names, codes = table.names("video")
                rows &= codes == names.index(video)
            return table.error(int(rows.argmax()), cause)
        return InputError(f"{self.path}: {cause}")

    def nodes_in(self, topology: Topology) -> list[str]:
        """Each node's name as the topology spells it. Unknown nodes and origins are refused."""
        found = []
        for node in self.nodes:
            matches = [node] if node in topology.nodes else _same_but_for_case(node, topology.nodes)
            if len(matches) != 1:
                close = difflib.get_close_matches(node, topology.nodes, n=1)
                hint = f"; did you mean {close[0]!r}?" if close else ""
                raise self.error(node, None, f"the topology has no node {node!r}{hint}")
            if topology.nodes[matches[0]].origin:
                raise self.error(node, None, f"{node!r} is an origin, which has no viewers")
            found.append(matches[0])
        return found


@dataclass(frozen=True, eq=False)
class Requests(_ByVideoAndNode):
    """`rates` is a sparse videos × nodes matrix, in bits per second."""

    rates: csr_array

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[str, str, float]]) -> "Requests":
        """From (node, video, rate), with the same checks as a file."""
        return _requests_from(_rows_as_table(rows, REQUEST_COLUMNS), None)


@dataclass(frozen=True, eq=False)
class Demand(_ByVideoAndNode):
    """`sizes` is bytes by video. `requests` is a sparse videos × nodes matrix of whole-video equivalents."""

    sizes: Floats
    requests: csr_array

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[str, str, float, float]]) -> "Demand":
        """From (node, video, size, requests), with the same checks as a file."""
        return demand_from(_rows_as_table(rows, DEMAND_COLUMNS))

    def spread_over(self, period: float) -> Requests:
        """The steady rates at which this demand would be served in `period` seconds."""
        rates = csr_array(self.requests * (self.sizes[:, None] * 8 / period))
        return Requests(self.nodes, self.videos, rates, path=self.path)


def read_demand(path: Path) -> Demand:
    """A CSV or Parquet table with the columns node, video, size and requests."""
    return demand_from(read_table(path, DEMAND_COLUMNS), path)


def read_requests(path: Path) -> Requests:
    """A CSV or Parquet table with the columns node, video and rate."""
    return _requests_from(read_table(path, REQUEST_COLUMNS), path)


def demand_from(table: Table, path: Path | None = None) -> Demand:
    nodes, node_codes = table.names("node")
    videos, video_codes = table.names("video")
    sizes = _sizes(table, videos, video_codes)
    requests = table.numbers("requests", _parse_count)
    return Demand(nodes, videos, sizes, _add_up(requests, video_codes, node_codes), path=path)


def _requests_from(table: Table, path: Path | None) -> Requests:
    nodes, node_codes = table.names("node")
    videos, video_codes = table.names("video")
    rates = table.numbers("rate", _signed(parse_rate))
    return Requests(nodes, videos, _add_up(rates, video_codes, node_codes), path=path)


def _sizes(table: Table, videos: Sequence[str], codes: NDArray[np.int32]) -> Floats:
    given = table.numbers("size", _signed(parse_size))
    if (broken := (given < 1) | (given != np.floor(given))).any():
        row = int(broken.argmax())
        raise table.error(row, f"size {given[row]:g} is not a whole number of bytes, 1 or more")
    sizes = np.zeros(len(videos))
    sizes[codes] = given
    if (differs := sizes[codes] != given).any():
        rows = np.flatnonzero(codes == codes[differs.argmax()])
        first, other = rows[0], rows[(given[rows] != given[rows[0]]).argmax()]
        cause = f"{videos[codes[first]]!r} has two sizes: {given[other]:.0f} here and {given[first]:.0f} at"
        raise table.error(other, f"{cause} {table.where(int(first))}")
    return sizes


def _add_up(values: Floats, videos: NDArray[np.int32], nodes: NDArray[np.int32]) -> csr_array:
    shape = (int(videos.max(initial=-1)) + 1, int(nodes.max(initial=-1)) + 1)
    matrix = csr_array((values, (videos, nodes)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def _parse_count(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        raise ValueError(f"{cell!r} is not a number") from None


def _signed(parse: Callable[[str], float]) -> Callable[[str], float]:
    """Lets a minus through, so that every negative cell is refused in the same words."""
    return lambda cell: -parse(cell[1:]) if cell.startswith("-") else parse(cell.removeprefix("+"))


def _same_but_for_case(name: str, names: Iterable[str]) -> list[str]:
    return [other for other in names if other.casefold() == name.casefold()]


def _rows_as_table(rows: Iterable[Sequence[object]], columns: Sequence[str]) -> Table:
    return CsvTable(encode_csv(columns, rows).decode(), "rows", columns)
