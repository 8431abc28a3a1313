"""Numbers as spreadsheets write them, with decimal commas and marks between the thousands."""

import re
from collections.abc import Iterable

_NUMERAL = re.compile(r"([+-]?[\d.,]+)(.*)", re.ASCII | re.DOTALL)
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f](?=\d{3}(?!\d))")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?(\d{1,3}(,\d{2,3})*,\d{3}|\d*)(\.\d*)?"),
    ",": re.compile(r"[+-]?(\d{1,3}(\.\d{3})+|\d*)(,\d*)?"),
}


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that can be read in only one way."""
    for cell in cells:
        digits, _ = _split(cell)
        marks = [mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(digits)]
        if len(marks) == 1 and not _AMBIGUOUS.fullmatch(digits):
            return marks[0]
    return None


def plain_numeral(cell: str, mark: str | None, dot_is_decimal: bool) -> str:
    """The cell as Python writes numbers, with any unit kept. `mark` is its column's, if that is known."""
    digits, unit = _split(cell)
    if mark is None and _AMBIGUOUS.fullmatch(digits) and not (dot_is_decimal and "." in digits):
        raise ValueError(f"{cell!r} may be a decimal or thousands; save numbers without thousands marks")
    mark = mark or "."
    if not _GROUPED[mark].fullmatch(digits):
        raise ValueError(f"{cell!r} is not a number with {mark!r} as its decimal mark, like the others")
    return digits.replace("," if mark == "." else ".", "").replace(",", ".") + unit


def _split(cell: str) -> tuple[str, str]:
    cell = _SPACED_THOUSANDS.sub("", cell.strip()).replace("\u00a0", " ")
    match = _NUMERAL.fullmatch(cell)
    return (match[1], match[2]) if match else ("", cell)
