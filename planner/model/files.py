"""Reading the text files that users write, and saying where they are wrong."""

import codecs
import os
import re
import shutil
import tomllib
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

MAX_TOML_BYTES = 4_000_000

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TABLE_LINE = re.compile(r"\s*(\[\[?)([^\[\]=,]+)\]\]?\s*(#.*)?$")
_KEY_LINE = re.compile(r"""\s*([\w."' -]+?)\s*=""")

Place = tuple[str | int, ...]
"""The keys and list positions that lead to a value, such as `("origin", 1, "url")`."""


class InputError(Exception):
    """Bad input. The message names the file, the place and the cause."""


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content. Refused if over `limit` bytes."""
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if too_large or len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit:,} bytes")
    return data


def write_atomically(path: Path, data: bytes) -> None:
    """Write beside, then rename: a failure leaves the old file as it was."""
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)  # a pipe or a device must not be replaced
            return
        target = path.resolve()
        draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
        try:
            with draft.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from None


def read_text(path: Path, limit: int) -> str:
    """A file's text with `\\n` line ends, from UTF-8, UTF-16 or UTF-32. Refused if over `limit` bytes."""
    data = read_bytes(path, limit)
    encoding = detect_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"{path}:{line}: not {error.encoding.upper()} text; save it as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def detect_encoding(start: bytes) -> str:
    """The codec for a file that begins with these bytes. It also removes a byte-order mark."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) >= 2 and start[:2].count(0) == 1:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


@dataclass(frozen=True)
class TomlFile:
    """A parsed TOML file that can still say on which line a value stands."""

    path: Path
    text: str
    data: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "TomlFile":
        text = read_text(path, MAX_TOML_BYTES)
        try:
            return cls(path, text, tomllib.loads(text))
        except tomllib.TOMLDecodeError as error:
            line = re.search(r"at line (\d+)", str(error))
            number = line[1] if line else len(text.splitlines())
            raise InputError(f"{path}:{number}: not valid TOML: {error}") from None
        except RecursionError:
            raise InputError(f"{path}: not valid TOML: values are nested too deeply") from None

    def error(self, place: Place, cause: str) -> InputError:
        line = self._line_of(place)
        where = f"{self.path}:{line}" if line else str(self.path)
        return InputError(f"{where}: {describe_place(place)}: {cause}" if place else f"{where}: {cause}")

    def _line_of(self, place: Place) -> int | None:
        """The line of the value, or of the nearest table or key around it. tomllib keeps no positions."""
        wanted = tuple(step.lower() if isinstance(step, str) else step for step in place)
        table: Place = ()
        positions: dict[Place, int] = {}
        best_depth, best_line = 0, None
        for number, line in enumerate(self.text.split("\n"), start=1):
            if header := _TABLE_LINE.match(line):
                table = ()
                names = _split_key(header[2])
                for depth, name in enumerate(names, start=1):
                    table += (name,)
                    if header[1] == "[[" and depth == len(names):
                        positions[table] = positions.get(table, -1) + 1
                    if table in positions:
                        table += (positions[table],)
                here = table
            elif key := _KEY_LINE.match(line):
                here = (*table, *_split_key(key[1]))
            else:
                continue
            depth = min(len(here), len(wanted))
            if depth > best_depth and here[:depth] == wanted[:depth]:
                best_depth, best_line = depth, number
        return best_line


def describe_place(place: Place) -> str:
    """`origin[2].url` for the second origin's URL: people count from one."""
    return "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in place).lstrip(".")


def _split_key(dotted: str) -> Sequence[str]:
    return [name.strip(" \t\"'").lower() for name in dotted.split(".")]
