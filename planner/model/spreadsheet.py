"""Writing CSV that a spreadsheet will not run as formulas."""

import csv
import io
from collections.abc import Iterable, Sequence

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def encode_csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    writer.writerows([_guard(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return text.getvalue().encode()


def unguard(cell: str) -> str:
    """A cell without the apostrophe that `encode_csv` put before it."""
    return cell[1:] if cell.startswith("'") and _needs_guard(cell) else cell


def _guard(cell: str) -> str:
    return f"'{cell}" if _needs_guard(cell) else cell


def _needs_guard(cell: str) -> bool:
    return cell.lstrip("'").startswith(_FORMULA_STARTS)
