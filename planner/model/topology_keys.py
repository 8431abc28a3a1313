"""The keys of a topology file, and what each may hold."""

import difflib
import ipaddress
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any
from urllib.parse import urlsplit

from planner.model.files import Place, TomlFile
from planner.model.units import parse_rate, parse_size

MAX_NAME_LENGTH = 200
MAX_STORAGE = 10**18
MAX_COST = 1e12

Keys = Mapping[str, Callable[[Any], object]]
"""How to read each key of a table. The first key is required."""


def parse_name(value: object) -> str:
    name = str(value).strip() if type(value) in (str, int) else ""
    if not name or not name.isprintable() or len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"{value!r} is not a name: give 1 to {MAX_NAME_LENGTH} printable characters")
    return name


def parse_storage(value: object) -> int:
    if (storage := parse_size(value)) > MAX_STORAGE:
        raise ValueError(f"{value!r} is more than the limit of {MAX_STORAGE:.0e} bytes")
    return storage


def parse_capacity(value: object) -> float:
    if not (capacity := parse_rate(value)):
        raise ValueError("a capacity must be more than zero")
    return capacity


def parse_cost(value: object) -> float:
    try:
        cost = float(str(value))
    except ValueError:
        cost = math.nan
    if not 0 <= cost <= MAX_COST:
        raise ValueError(f"{value!r} is not a cost: give a number from 0 to {MAX_COST:.0e}")
    return cost


def _parse_url(value: object) -> str:
    url = value.strip().rstrip("/") if isinstance(value, str) else ""
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError(f"{value!r} is not a URL such as http://10.0.0.1:7080")
    return url


def _parse_flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{value!r} is not true or false, without quotes")
    return value


def _parse_interfaces(value: object) -> dict[str, str]:
    if not isinstance(value, dict):
        raise ValueError('give a table from neighbour to interface, such as { b = "eth1" }')
    return {parse_name(neighbour): parse_name(interface) for neighbour, interface in value.items()}


def _parse_ends(value: object) -> tuple[str, str]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError('give two names, such as ["a", "b"]')
    return parse_name(value[0]), parse_name(value[1])


def _parse_prefix(value: object) -> str:
    return str(ipaddress.ip_network(_without_zone(value)))


def _parse_addresses(value: object) -> tuple[str, str]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError('give the address of each end, such as ["10.0.1.1", "10.0.1.2"]')
    one, other = (str(ipaddress.ip_address(_without_zone(address))) for address in value)
    return one, other


def _without_zone(address: object) -> str:
    if "%" in str(address):
        raise ValueError(f"{address!r} has a zone; name the interface in the node's interfaces instead")
    return str(address).strip()


NODE_KEYS: Keys = {
    "name": parse_name,
    "url": _parse_url,
    "storage": parse_storage,
    "origin": _parse_flag,
    "parent": parse_name,
    "interfaces": _parse_interfaces,
    "prefix": _parse_prefix,
}
LINK_KEYS: Keys = {
    "ends": _parse_ends,
    "capacity": parse_capacity,
    "cost": parse_cost,
    "addresses": _parse_addresses,
}


def read_tables(file: TomlFile, kinds: Mapping[str, Keys]) -> dict[str, list[dict[str, Any]]]:
    """The parsed values of every `[[kind]]` table in the file."""
    found = _known_keys(file, (), file.data, kinds)
    tables = {}
    for kind, keys in kinds.items():
        listed = found.get(kind, [])
        if not isinstance(listed, list) or not all(isinstance(table, dict) for table in listed):
            raise file.error((kind,), f"write each {kind} as a [[{kind}]] table")
        tables[kind] = [_read_table(file, (kind, index), table, keys) for index, table in enumerate(listed)]
    return tables


def _read_table(file: TomlFile, place: Place, table: Mapping[str, Any], keys: Keys) -> dict[str, Any]:
    values = _known_keys(file, place, table, keys)
    if (required := next(iter(keys))) not in values:
        raise file.error(place, f"{required} is missing")
    for key, value in values.items():
        try:
            values[key] = keys[key](value)
        except ValueError as error:
            raise file.error((*place, key), str(error)) from None
    return values


def _known_keys(
    file: TomlFile, place: Place, table: Mapping[str, Any], known: Collection[str]
) -> dict[str, Any]:
    values = {}
    for spelling, value in table.items():
        key = spelling.lower()
        if key not in known:
            close = difflib.get_close_matches(key, known, n=1)
            hint = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(known)}"
            raise file.error((*place, spelling), f"unknown key; {hint}")
        if key in values:
            raise file.error((*place, spelling), "given twice")
        values[key] = value
    return values
