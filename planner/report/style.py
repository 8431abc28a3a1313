"""One look for every plot. Figures are made without pyplot, so no window system is ever loaded."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

# The Okabe-Ito colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9")
MUTED = "#8a8f98"


@contextmanager
def styled_figure(width: float = 7.0, height: float = 3.4) -> Iterator[Figure]:
    """A figure, sized in inches. Draw and save it inside the block."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rc("axes", grid=True, axisbelow=True, edgecolor=MUTED, prop_cycle=cycler(color=COLOURS))
        matplotlib.rc("axes.spines", top=False, right=False)
        matplotlib.rc("grid", color="#e6e8eb")
        matplotlib.rc("legend", frameon=False)
        matplotlib.rc("svg", fonttype="none", hashsalt="reelmesh")
        matplotlib.rc("text", parse_math=False)  # a `$` in a user's name stays a `$`
        yield Figure(figsize=(width, height), layout="constrained")


def inline_svg(figure: Figure) -> str:
    """The figure as an `<svg>` element. The same figure gives the same text."""
    text = io.StringIO()
    with warnings.catch_warnings():
        # The browser draws the text, in its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = text.getvalue()
    return svg[svg.index("<svg") :]
