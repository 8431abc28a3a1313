"""Columns from CSV and Parquet files, with errors that name the row."""

import csv
import io
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
from numpy.typing import NDArray

from planner.model.files import InputError, read_text
from planner.model.numerals import decimal_mark, plain_numeral
from planner.model.spreadsheet import unguard

MAX_CSV_BYTES = 1_000_000_000
MAX_ROWS = 100_000_000
MAX_NUMBER = 1e18
_MAX_TITLE_LINES = 20
_DELIMITERS = ",;\t|"


class Table(ABC):
    """The wanted columns of a file. Rows count from zero and leave out the header and empty rows."""

    name: str
    rows: int
    _dot_is_decimal = True

    @abstractmethod
    def where(self, row: int) -> str:
        """The file and the place of a row, as a user would look for it."""

    @abstractmethod
    def _column(self, column: str) -> pa.ChunkedArray: ...

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.where(int(row))}: {cause}")

    def names(self, column: str) -> tuple[list[str], NDArray[np.int32]]:
        """The distinct names in a column, sorted, and each row's position among them."""
        cells, codes = self._distinct(self._column(column), column)
        cleaned = [unguard(cell.strip()) for cell in cells]
        names = sorted(set(cleaned))
        position = {name: index for index, name in enumerate(names)}
        codes = np.array([position[name] for name in cleaned], dtype=np.int32)[codes]
        if "" in position:
            raise self.error(int(codes.argmin()), f"{column} is missing")
        return names, codes

    def numbers(self, column: str, parse: Callable[[str], float]) -> NDArray[np.float64]:
        """A column of numbers, zero or more. `parse` reads the cells that are more than a plain number."""
        cells = self._column(column)
        values = self._plain_numbers(cells)
        if values is None:
            values = self._parsed_numbers(cells, column, parse)
        if (bad := ~((values >= 0) & (values <= MAX_NUMBER))).any():
            value = values[row := int(bad.argmax())]
            cause = "is negative" if value < 0 else f"is more than the limit of {MAX_NUMBER:.0e}"
            raise self.error(
                row, f"{column} is missing" if math.isnan(value) else f"{column} {value:g} {cause}"
            )
        return values

    def _plain_numbers(self, cells: pa.ChunkedArray) -> NDArray[np.float64] | None:
        if pa.types.is_temporal(cells.type) or pa.types.is_boolean(cells.type):
            return None
        if not self._dot_is_decimal and pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        try:
            return np.asarray(pc.cast(cells, pa.float64(), safe=False).to_numpy())
        except pa.ArrowException:
            return None

    def _parsed_numbers(
        self, cells: pa.ChunkedArray, column: str, parse: Callable[[str], float]
    ) -> NDArray[np.float64]:
        distinct, codes = self._distinct(cells, column)
        mark = decimal_mark(distinct)
        values = np.full(len(distinct), np.nan)
        for code, cell in enumerate(distinct):
            try:
                if cell.strip():
                    values[code] = parse(plain_numeral(cell, mark, self._dot_is_decimal))
            except ValueError as error:
                raise self.error(int((codes == code).argmax()), f"{column}: {error}") from None
        return values[codes]

    def _distinct(self, cells: pa.ChunkedArray, column: str) -> tuple[list[str], NDArray[np.int32]]:
        if cells.null_count:
            raise self.error(pc.index(cells.is_null(), True).as_py(), f"{column} is missing")
        try:
            encoded = cells.dictionary_encode().combine_chunks()
            codes = encoded.indices.to_numpy()
            distinct = encoded.dictionary.cast(pa.large_string()).to_pylist()
        except pa.ArrowException:
            raise InputError(f"{self.name}: the column {column} holds {cells.type}, not text") from None
        # A Parquet dictionary may list values that no row uses.
        used = np.zeros(len(distinct), dtype=bool)
        used[codes] = True
        if used.all():
            return distinct, codes
        return list(itertools.compress(distinct, used)), (used.cumsum(dtype=np.int32) - 1)[codes]


def read_table(path: Path, columns: Sequence[str]) -> Table:
    """A CSV or Parquet file, told apart by content. It must have these columns and at least one row."""
    table = _ParquetTable(path, columns) if _is_parquet(path) else _read_csv(path, columns)
    if not table.rows:
        raise InputError(f"{path}: has no rows")
    if table.rows > MAX_ROWS:
        raise InputError(f"{path}: {table.rows:,} rows are more than the limit of {MAX_ROWS:,}")
    return table


def _read_csv(path: Path, columns: Sequence[str]) -> Table:
    return CsvTable(read_text(path, MAX_CSV_BYTES), str(path), columns)


def _is_parquet(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if start == b"PK\x03\x04" or start.startswith(b"\x1f\x8b"):
        raise InputError(f"{path}: a workbook or an archive; save the table as CSV or Parquet")
    return start == b"PAR1"


def _find_columns(header: Sequence[str], columns: Sequence[str], where: str) -> dict[str, int]:
    titles = [title.strip().lower() for title in header]
    for column in columns:
        if titles.count(column) != 1:
            problem = "appears twice" if column in titles else "is missing"
            raise InputError(f"{where}: the column {column} {problem}; expected {','.join(columns)}")
    return {column: titles.index(column) for column in columns}


class _ParquetTable(Table):
    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self.name = str(path)
        try:
            titles = pyarrow.parquet.read_schema(path).names
            found = _find_columns(titles, columns, self.name)
            self._titles = {column: titles[index] for column, index in found.items()}
            self._file = pyarrow.parquet.ParquetFile(path)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path}: not valid Parquet: {error}") from None
        self.rows = self._file.metadata.num_rows

    def where(self, row: int) -> str:
        return f"{self.name}: row {row + 1}"

    def _column(self, column: str) -> pa.ChunkedArray:
        try:
            return self._file.read([self._titles[column]], use_threads=False).column(0)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.name}: not valid Parquet: {error}") from None


class CsvTable(Table):
    """CSV with any usual delimiter. Title lines, empty rows and other columns are ignored."""

    def __init__(self, text: str, name: str, columns: Sequence[str]) -> None:
        self.name, self._data = name, text.encode()
        self._header_line, self._delimiter, header = self._find_header(columns)
        self._positions = _find_columns(header, columns, f"{name}:{self._header_line}")
        self._dot_is_decimal = self._delimiter != ";"
        self._width = len(header)
        try:
            self._cells = self._read_regular()
        except pa.ArrowException:
            self._cells = self._read_ragged()
        self.rows = self._cells.num_rows

    def where(self, row: int) -> str:
        line, _ = next(itertools.islice(self._records(), row, None))
        return f"{self.name}:{line}"

    def _column(self, column: str) -> pa.ChunkedArray:
        return self._cells.column(str(self._positions[column]))

    def _lines(self) -> Iterator[str]:
        return (line.decode() for line in io.BytesIO(self._data))

    def _find_header(self, columns: Sequence[str]) -> tuple[int, str, list[str]]:
        """The first line that names the most of the columns."""
        candidates: list[tuple[int, str, list[str]]] = [(1, ",", [])]
        for number, line in enumerate(itertools.islice(self._lines(), _MAX_TITLE_LINES), start=1):
            start = line[: csv.field_size_limit()].replace("\r", "")
            for mark in _DELIMITERS:
                candidates.append(
                    (number, mark, next(csv.reader([start], delimiter=mark, skipinitialspace=True)))
                )
        return max(
            candidates, key=lambda found: len({cell.strip().lower() for cell in found[2]} & {*columns})
        )

    def _read_regular(self) -> pa.Table:
        """The quick way, for files in which every row is complete."""
        if self._data.count(b'"') % 2 or f'{self._delimiter} "'.encode() in self._data:
            return self._read_ragged()
        titles = [str(index) for index in range(self._width)]
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(self._data),
            pyarrow.csv.ReadOptions(skip_rows=self._header_line, column_names=titles, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=self._delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(titles, pa.string())),
        )
        first = cells.column(str(min(self._positions.values())))
        has_blanks = pc.any(pc.equal(pc.utf8_trim_whitespace(first), "")).as_py()
        return self._read_ragged() if has_blanks else cells

    def _read_ragged(self) -> pa.Table:
        cells: dict[int, list[str]] = {position: [] for position in self._positions.values()}
        for line, record in self._records():
            if any(cell.strip() for cell in record[self._width :]):
                raise InputError(f"{self.name}:{line}: {len(record)} cells under {self._width} headings")
            for position, column in cells.items():
                column.append(record[position] if position < len(record) else "")
        return pa.table({str(position): pa.array(column, pa.string()) for position, column in cells.items()})

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        lines = itertools.islice(self._lines(), self._header_line, None)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        line = self._header_line + 1
        try:
            for record in reader:
                if any(cell.strip() for cell in record):
                    yield line, record
                line = self._header_line + reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self.name}:{line}: not valid CSV: {error}") from None
