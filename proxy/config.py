"""Turning a file, variables and flags into checked settings, or into an error that says where to look."""

import difflib
import re
import ssl
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
from msgspec import inspect

from planner.model.files import InputError, Place, TomlFile
from proxy.rules.headers import HOP_BY_HOP, TOKEN
from proxy.settings import Origin, Settings
from proxy.values import Address, BaseUrl, Duration, Rate, Size

MIN_SLICE, MAX_SLICE = 64 * 1024, 16 * 2**20
MIN_CACHE = 64 * 1024

_PLAIN_WORDS = {
    "`int`": "a whole number",
    "`float`": "a fraction",
    "`str`": "text in quotes",
    "`str | null`": "text in quotes",
    "`bool`": "true or false",
    "`array`": "a list",
    "`array | null`": "a list",
    "`object`": "a table",
    "Object missing required field": "lacks",
    "Invalid enum value": "cannot be",
    "Expected": "expected",
}


@dataclass(frozen=True)
class Override:
    """A value from a flag or a variable, which beats the file."""

    place: tuple[str, ...]
    value: object
    given_by: str


class _Fault(Exception):
    def __init__(self, place: Place, cause: str) -> None:
        self.place, self.cause = place, cause


def load_settings(path: Path | None, overrides: Sequence[Override] = ()) -> Settings:
    """Raises InputError, naming the file and line, or the flag, at fault."""
    file = TomlFile.read(path) if path else None
    given_by: dict[Place, str] = {}
    try:
        data = _tidy(file.data, inspect.type_info(Settings), (), file.path.parent) if file else {}
        for override in overrides:
            given_by[_apply(override, data)] = override.given_by
        settings = _convert(data)
        for place, cause in _conflicts(settings):
            raise _Fault(place, cause)
    except _Fault as fault:
        if file and fault.place not in given_by:
            raise file.error(fault.place, fault.cause) from None
        source = given_by.get(fault.place)
        raise InputError(f"{source}: {fault.cause}" if source else fault.cause) from None
    return settings


def _tidy(value: Any, declared: inspect.Type, place: Place, base: Path) -> Any:
    """Fold the case of keys and choices, refuse unknown keys, and make paths relative to the file."""
    match declared:
        case inspect.Metadata():
            return _tidy(value, declared.type, place, base)
        case inspect.UnionType():
            return _tidy(value, declared.types[0], place, base)
        case inspect.VarTupleType():
            items = value if isinstance(value, list) else [value]
            return [_tidy(item, declared.item_type, (*place, n), base) for n, item in enumerate(items)]
        case inspect.StructType():
            return _tidy_table(value, declared, place, base)
        case inspect.LiteralType() if str(value).lower() not in declared.values:
            raise _Fault(place, f"{value!r} is not one of {', '.join(map(str, declared.values))}")
        case inspect.LiteralType():
            return value.lower()
        case inspect.EnumType():
            choices = tuple(str(member.value) for member in declared.cls)
            return _tidy(value, inspect.LiteralType(choices), place, base)
        case inspect.CustomType() if (
            declared.cls is Path and isinstance(value, str) and value not in ("", "-")
        ):
            return str(base / Path(value).expanduser())
    return value


def _tidy_table(value: Any, declared: inspect.StructType, place: Place, base: Path) -> dict[str, Any]:
    known = {field.name: field.type for field in declared.fields}
    if not isinstance(value, dict):
        raise _Fault(place, f"expected a table, with keys such as {next(iter(known))}")
    table: dict[str, Any] = {}
    for key, item in value.items():
        name = key.lower().replace("-", "_")
        if name not in known:
            guess = difflib.get_close_matches(name, known, n=1)
            hint = f"did you mean {guess[0]}?" if guess else f"known here: {', '.join(known)}"
            raise _Fault((*place, key), f"unknown setting; {hint}")
        if name in table:
            raise _Fault((*place, key), "set twice, in different spellings")
        table[name] = _tidy(item, known[name], (*place, name), base)
    return table


def _apply(override: Override, data: dict[str, Any]) -> Place:
    *tables, key = override.place
    if tables == ["origin"]:
        # --origin speaks of the origin that serves whatever no other one claims.
        origins = data.setdefault("origin", [])
        general = [n for n, o in enumerate(origins) if not o.get("host") and o.get("prefix", "/") == "/"]
        if not general:
            general = [len(origins)]
            origins.append({})
        origins[general[0]][key] = override.value
        return ("origin", general[0], key)
    for table in tables:
        data = data.setdefault(table, {})
    data[key] = override.value
    return override.place


def _convert(data: dict[str, Any]) -> Settings:
    try:
        return msgspec.convert(data, Settings, dec_hook=_make_value, strict=False)
    except msgspec.ValidationError as error:
        cause, _, where = str(error).partition(" - at `$")
        for jargon, words in _PLAIN_WORDS.items():
            cause = cause.replace(jargon, words)
        steps = re.findall(r"\w+", where)
        raise _Fault(tuple(int(step) if step.isdigit() else step for step in steps), cause) from None


def _make_value(kind: type, value: object) -> object:
    if kind is Path:
        if not isinstance(value, str) or not value or "\0" in value:
            raise ValueError(f"{value!r} is not a path")
        return Path(value)
    assert kind in (Address, BaseUrl, Duration, Rate, Size)
    return kind(value)


def _conflicts(settings: Settings) -> Iterator[tuple[Place, str]]:
    """What is wrong although each value has the right type."""
    if not settings.origin:
        yield (), "no origin: give --origin URL, or an [[origin]] table with a url"
    if settings.name is not None and not re.fullmatch(r"[\w.:-]{1,64}", settings.name, re.ASCII):
        yield ("name",), "use 1 to 64 letters, digits and . : _ -"
    if settings.listen.port and settings.listen.text == settings.admin_listen.text:
        yield ("admin_listen",), "the admin listener needs another address than the viewers'"
    if settings.cache.size < MIN_CACHE:
        yield ("cache", "size"), f"{settings.cache.size:,} bytes hold no video; give a size such as 10GB"
    if not MIN_SLICE <= settings.cache.slice <= MAX_SLICE:
        yield ("cache", "slice"), "must be between 64KiB and 16MiB"
    for limit in ("header_size", "header_timeout", "idle_timeout", "stall_timeout"):
        if not getattr(settings.limits, limit):
            yield ("limits", limit), "must be more than zero"
    claimed: dict[tuple[str, str], int] = {}
    for number, origin in enumerate(settings.origin):
        for key, cause in _origin_conflicts(origin):
            yield ("origin", number, key), cause
        first = claimed.setdefault(((origin.host or "").lower(), origin.prefix.rstrip("/")), number)
        if first != number:
            yield (
                ("origin", number),
                f"same host and prefix as origin[{first + 1}]; is it one of its fallbacks?",
            )


def _origin_conflicts(origin: Origin) -> Iterator[tuple[str, str]]:
    if not re.fullmatch(r"/[!-~]*", origin.prefix) or re.search(r"[?#*]|//", origin.prefix):
        yield "prefix", f"{origin.prefix!r} is not a percent-encoded directory such as /live/"
    if origin.host is not None and not re.fullmatch(r"(\*\.)?[\w.-]+|\[[\w:]+\]", origin.host, re.ASCII):
        yield "host", f"{origin.host!r} is not a host name; leave out the scheme and port"
    for name, value in origin.headers.items():
        if not TOKEN.fullmatch(name) or name.lower() in {*HOP_BY_HOP, "content-length", "range"}:
            yield "headers", f"{name!r} cannot be set"
        if not re.fullmatch(r"[\t -~]*", value):
            yield "headers", f"the value of {name} must be one line of ASCII"
    for timeout in ("connect_timeout", "read_timeout"):
        if not getattr(origin, timeout):
            yield timeout, "must be more than zero"
    if origin.keep_query is not None and origin.ignore_query:
        yield "keep_query", "set this or ignore_query, not both"
    for site in origin.cors or ():
        if not re.fullmatch(r"\*|[a-z][\w+.-]*://(\*\.)?[\w.:\[\]-]+/?", site, re.ASCII | re.IGNORECASE):
            yield "cors", f"{site!r} is not a site such as https://www.example.com"
    if origin.ca_file:
        try:
            ssl.create_default_context(cafile=origin.ca_file)
        except ssl.SSLError:
            yield "ca_file", f"{origin.ca_file} holds no PEM certificate"
        except OSError as error:
            yield "ca_file", f"{origin.ca_file}: {error.strerror}"
