"""Results as a table, JSON, CSV or plots."""

import dataclasses
import json
from collections.abc import Callable, Sequence
from enum import StrEnum
from typing import Any

from planner.model.spreadsheet import encode_csv
from planner.model.units import format_size
from planner.simulation.compare import Row, Sweep, Swept
from planner.simulation.plots import Panel
from planner.simulation.results import Result

FORMAT = 1


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


_COLUMNS: dict[str, Callable[[Result], str]] = {
    "hits": lambda result: f"{result.hit_ratio:.1%}",
    "local": lambda result: f"{result.local_hit_ratio:.1%}",
    "byte hits": lambda result: f"{result.byte_hit_ratio:.1%}",
    "origin": lambda result: format_size(result.origin_bytes),
    "peers": lambda result: format_size(result.peer_bytes),
    "cost/byte": lambda result: f"{result.backhaul_cost / result.bytes:.2f}",
    "mean ms": lambda result: f"{result.mean_delay * 1000:,.0f}",
    "p95 ms": lambda result: f"{result.p95_delay * 1000:,.0f}",
    "peak link": lambda result: f"{result.peak_utilization:.0%}" if result.peak_utilization else "-",
    "cores": lambda result: f"{result.cpu_cores:.2f}",
    "merged": lambda result: f"{result.merged:,}",
}

_PLOTTED: dict[str, Callable[[Result], float]] = {
    "Requests kept from the origin, %": lambda result: 100 * result.hit_ratio,
    "Bytes kept from the origin, %": lambda result: 100 * result.byte_hit_ratio,
    "From the origin, GB": lambda result: result.origin_bytes / 1e9,
    "Backhaul cost per byte sent": lambda result: result.backhaul_cost / result.bytes,
    "Mean delay, ms": lambda result: 1000 * result.mean_delay,
    "Transrating, cores": lambda result: result.cpu_cores,
    "Peak link utilisation, %": lambda result: 100 * result.peak_utilization,
    "Requests merged, %": lambda result: 100 * result.merged / result.requests,
}

_AXES = {
    Swept.STORAGE: ("storage at each node, GB", 1e9),
    Swept.CPU: ("cores at each node", 1),
    Swept.LOAD: ("times the load", 1),
}


def render_results(rows: Sequence[Row], sweep: Sweep | None, form: Format) -> str:
    if form is not Format.TABLE:
        records = [
            ({sweep.over.value: row.value} if sweep else {}) | dataclasses.asdict(row.result) for row in rows
        ]
        return render_records(records, "results", form)
    shown = format_size if sweep and sweep.over is Swept.STORAGE else "{:g}".format
    cells = [
        {"set-up": row.result.setup}
        | ({sweep.over.value: shown(row.value or 0)} if sweep else {})
        | {name: show(row.result) for name, show in _COLUMNS.items()}
        for row in rows
    ]
    return table(cells, text_columns=1)


def render_records(records: Sequence[dict[str, Any]], name: str, form: Format) -> str:
    if form is Format.JSON:
        return json.dumps({"format": FORMAT, name: records}, indent=1) + "\n"
    if form is Format.CSV:
        return encode_csv(list(records[0]), (record.values() for record in records)).decode()
    return table(records, text_columns=len(records[0]))


def table(records: Sequence[dict[str, str]], text_columns: int) -> str:
    """Columns as wide as their cells: text to the left, and the numbers after it to the right."""
    lines = [list(records[0]), *(list(record.values()) for record in records)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligns = ["<" if number < text_columns else ">" for number in range(len(widths))]
    cells = (zip(line, aligns, widths, strict=True) for line in lines)
    return "".join(
        "  ".join(f"{c:{align}{width}}" for c, align, width in row).rstrip() + "\n" for row in cells
    )


def result_panels(rows: Sequence[Row], sweep: Sweep | None) -> list[Panel]:
    """A panel for each measure that is not next to nothing throughout."""
    results = [row.result for row in rows]
    names = list(dict.fromkeys(result.setup for result in results))
    panels = []
    for title, measure in _PLOTTED.items():
        values = [measure(result) for result in results]
        if max(values) < (0.1 if title.endswith("%") else 1e-9):
            continue
        if sweep:
            label, unit = _AXES[sweep.over]
            series = {name: values[number :: len(names)] for number, name in enumerate(names)}
            panels.append(Panel(title, label, [value / unit for value in sweep.values], series))
        else:
            panels.append(Panel(title, "", names, {"": values}))
    return panels
