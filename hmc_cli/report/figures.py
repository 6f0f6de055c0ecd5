"""The look that all figures share, and saving them."""

import math
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from hmc_cli.text import file_error, printable

# Okabe and Ito's palette, which colour-blind readers can tell apart.
RED, BLUE, GREEN, ORANGE, PURPLE, SKY = "#D55E00", "#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
GREY = "#555555"
_PANEL_INCHES = 3.4, 2.6
_STYLE: dict[Any, Any] = {
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.linewidth": 0.7,
    "axes.prop_cycle": cycler(color=[BLUE, RED, GREEN, ORANGE, PURPLE, SKY]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9,
    "figure.constrained_layout.hspace": 0.08,
    "figure.constrained_layout.w_pad": 0.08,
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markeredgewidth": 0.8,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    "text.usetex": False,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
}


@contextmanager
def panels(
    path: Path, count: int, across: int = 3, *, legend: bool = True, **grid: Any
) -> Iterator[list[Axes]]:
    """Axes to draw on. On leaving, the figure is saved, with one legend above all panels."""
    across = 2 if count == 4 else min(across, count)
    down = math.ceil(count / across)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        width, height = max(_PANEL_INCHES[0] * across, 4.6), _PANEL_INCHES[1] * down + 0.5
        figure = Figure((width, height), layout="constrained")
        axes = list(figure.subplots(down, across, squeeze=False, **grid).flat)
        for spare in axes[count:]:
            spare.remove()
        yield axes[:count]

        entries: dict[str, Any] = {}
        for panel in axes[:count]:
            handles, labels = panel.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        if legend and entries:
            columns = min(len(entries), 2 * across + 1)
            figure.legend(
                entries.values(), entries, loc="outside upper center", ncols=columns, columnspacing=1.2
            )
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            figure.savefig(path)
        except OSError as error:
            raise file_error(
                path, f"cannot be written ({error.strerror}); give --plots another folder"
            ) from None


def literal(text: object) -> str:
    """A user's text, short enough for a panel and safe from matplotlib's mathematics."""
    return "\n".join(textwrap.wrap(printable(text), 44, max_lines=3, placeholder="...")).replace("$", r"\$")


def with_unit(symbol: str, unit: str) -> str:
    typeset = re.sub(r"\bA\b", "Å", unit).replace("^3", "³")
    return symbol if unit in ("", "reduced") else f"{symbol} ({typeset})"
