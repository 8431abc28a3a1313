"""Writes settings.md and metrics.md from their declarations, here or in the folder that is given."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

from msgspec import NODEFAULT, inspect

from proxy.metrics import Metrics
from proxy.settings import Settings

SETTINGS = """# Settings

<!-- Made by `make docs` from proxy/settings.py. -->

`reelmesh serve --config node.toml` reads these from TOML; [conf/node.toml](../conf/node.toml) is an
example, and `reelmesh check` takes the same arguments and only checks. The commonest have a flag and a
variable, such as `--cache-size` and `REELMESH_CACHE_SIZE`: see `reelmesh serve --help`. A flag beats a
variable, which beats the file.

Sizes take `B kB MB GB TB KiB MiB GiB TiB`, rates `bps kbps Mbps Gbps`, and durations `ms s m h d`. A bare
number is bytes, bits per second or seconds. An address is `host:port`, or a port on loopback. A relative
path is relative to the file.
"""
METRICS = """# Metrics

<!-- Made by `make docs` from proxy/metrics.py. -->

The admin listener serves these at `/metrics`, summed over all workers, beside the first process's own
`reelmesh_process_*`. No label grows with URLs. [monitoring.md](monitoring.md) has the alerts and the
dashboard.

| Name | Type | Labels | Meaning |
| --- | --- | --- | --- |"""


def tables(struct: inspect.StructType, heading: str, path: str = "") -> Iterator[str]:
    yield f"\n## {heading}\n\n{struct.cls.__doc__}\n\n| Key | Default | Meaning |\n| --- | --- | --- |"
    inner = []
    for field in struct.fields:
        match field.type:
            case inspect.VarTupleType(item_type=inspect.StructType() as table):
                inner.append((table, f"`[[{path}{field.name}]]`", f"{path}{field.name}."))
            case (inspect.StructType() as table) | inspect.UnionType(
                types=(inspect.StructType() as table, _)
            ):
                inner.append((table, f"`[{path}{field.name}]`", f"{path}{field.name}."))
            case declared:
                yield f"| `{field.name}` | {default_of(field)} | {meaning_of(declared)} |"
    for table in inner:
        yield from tables(*table)


def default_of(field: inspect.Field) -> str:
    if field.required:
        return "required"
    if field.default in (NODEFAULT, None, ()):
        return ""
    return f"`{json.dumps(getattr(field.default, 'text', field.default))}`"


def meaning_of(declared: inspect.Metadata) -> str:
    meaning = declared.extra_json_schema["description"]
    if isinstance(declared.type, inspect.EnumType):
        meaning += f" One of {', '.join(f'`{choice}`' for choice in declared.type.cls)}."
    elif isinstance(declared.type, inspect.LiteralType):
        meaning += f" One of {', '.join(f'`{choice}`' for choice in declared.type.values)}."
    return meaning


def metric_rows() -> Iterator[str]:
    for metric in Metrics().declared():
        labels = ", ".join(f"`{label}`" for label in metric.labels)
        yield f"| `{metric.name}` | {type(metric).__name__.lower()} | {labels} | {metric.meaning} |"


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent
    settings = [SETTINGS.rstrip(), *tables(inspect.type_info(Settings), "Top level")]
    (folder / "settings.md").write_text("\n".join(settings) + "\n", encoding="utf-8")
    (folder / "metrics.md").write_text("\n".join([METRICS, *metric_rows()]) + "\n", encoding="utf-8")
