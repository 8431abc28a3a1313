"""Panels of lines or bars, side by side in one image."""

import io
import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes

from planner.model.files import InputError, write_atomically
from planner.report.style import MUTED, styled_figure

_FORMATS = ("png", "svg", "pdf")
_COLUMNS = 3


class Panel(NamedTuple):
    title: str
    x_label: str
    x: Sequence[float] | Sequence[str]
    series: Mapping[str, Sequence[float]]
    """Without a name, a lone series is drawn as bars."""
    limits: Sequence[str] = ()
    """The series that are bounds or guarantees."""
    log: bool = False


def image_format(path: Path) -> str:
    if (suffix := path.suffix.lower().removeprefix(".")) not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in .{', .'.join(_FORMATS)}")
    return suffix


def save_plot(panels: Sequence[Panel], path: Path) -> None:
    columns = 2 if len(panels) == 4 else min(len(panels), _COLUMNS)
    rows = math.ceil(len(panels) / columns)
    image = io.BytesIO()
    with styled_figure(max(4.3 * columns, 6), 3.2 * rows) as figure:
        styles: dict[str, int] = {}
        for number, panel in enumerate(panels):
            axes = figure.add_subplot(rows, columns, number + 1)
            axes.set_title(panel.title, loc="left", fontsize="medium")
            axes.set_xlabel(panel.x_label)
            if "" in panel.series:
                _draw_bars(axes, panel)
                axes.tick_params(labelleft=number % columns == 0 or panel.x != panels[number - 1].x)
                continue
            _draw_lines(axes, panel, styles)
            if number == 0 or panel.series.keys() != panels[number - 1].series.keys():
                axes.legend(fontsize="small")
        figure.savefig(image, format=image_format(path), dpi=90)
    write_atomically(path, image.getvalue())


def _draw_bars(axes: Axes, panel: Panel) -> None:
    bars = axes.barh(panel.x, panel.series[""])
    axes.bar_label(bars, fmt=lambda value: f"{value:.3g}" if value < 999 else f"{value:,.0f}", padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.18)
    axes.set_xlim(left=0)
    axes.grid(visible=False, axis="y")


def _draw_lines(axes: Axes, panel: Panel, styles: dict[str, int]) -> None:
    """A name keeps its colour and marker from one panel to the next."""
    if styles.keys().isdisjoint(panel.series):
        styles.clear()
    dashes = itertools.cycle(("--", ":"))
    for name, values in panel.series.items():
        if name in panel.limits:
            axes.plot(panel.x, values, next(dashes), color=MUTED, label=name, zorder=3)
        else:
            style = styles.setdefault(name, len(styles))
            marker = "os^vDPX"[style % 7] if len(values) <= 15 else ""
            axes.plot(panel.x, values, color=f"C{style}", marker=marker, markersize=4, label=name)
    if panel.log:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
