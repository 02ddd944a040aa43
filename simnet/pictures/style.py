"""The look that all plots share."""

import contextlib
import io
import math
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simnet.disk import whole_file
from simnet.errors import printable, shortened
from simnet.network.network import Floats
from simnet.pictures.ticks import label_log_axis

#: Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#999999")
#: Journals refuse the Type 3 fonts that Matplotlib embeds by default.
_TRUETYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}
DASHES = ("-", "--", "-.", ":")


class OwnFigure(Figure):
    """A figure that embeds TrueType fonts, and that a notebook can show without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(_TRUETYPE):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """A notebook shows it even though pyplot was never imported."""
        return png_of(self)


def new_axes(count: int, width: float = 4.2, height: float = 3.4) -> tuple[Figure, list[Axes]]:
    """A new figure with a row of `count` axes, each of this size in inches."""
    figure = OwnFigure(figsize=(width * count, height), layout="constrained")
    row = [figure.add_subplot(1, count, i + 1) for i in range(count)]
    for axes in row:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e4e4e4", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.set_xlabel("round")
    return figure, row


def rounds_scale(axes: Axes, last: float) -> None:
    """Set the x axis to rounds 0 to `last`. For a long run it is logarithmic from round 1 on."""
    if last > 30:
        room = max(0.3, math.log10(last) / 10)  # in decades, between the labels of 0 and 1
        axes.set_xscale("symlog", linthresh=1, linscale=room)
    axes.set_xlim(0, max(last, 1))


def drawable(values: Floats) -> Floats:
    """The values, with NaN in place of those so large that they would overflow an axis."""
    return np.where(np.abs(values) < 1e200, values, np.nan)


def error_scale(axes: Axes, *sharing: Axes) -> None:
    """Make the y axis logarithmic, unless nothing is above zero. A zero drops off the bottom."""
    lines = (line for each in (axes, *sharing) for line in each.lines)
    drawn = np.concatenate([[], *(np.asarray(line.get_ydata(), float) for line in lines)])
    if (drawn > 0).any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about limits that are set next
            axes.set_yscale("log")
            low, high = axes.get_ylim()
        label_log_axis(axes.yaxis)
        if not 1e-250 < low < high < 1e250:  # Matplotlib's ticks would overflow
            low, high = np.clip([drawn[drawn > 0].min() / 2, np.nanmax(drawn) * 2], 1e-200, 1e200)
            axes.set_ylim(low / 2, high)
        if high > 100 * low:  # minor ticks add nothing then, and take most of the drawing time
            for each in (axes, *sharing):
                each.minorticks_off()


def log_scale_x(axes: Axes, first: float, last: float) -> None:
    """Make the x axis logarithmic.

    Its limits are given, since a diverged curve may have no point.
    """
    if first < last:
        axes.set_xlim(first, last)
    else:
        axes.set_xlim(last / 2, last * 2)
    axes.set_xscale("log")
    label_log_axis(axes.xaxis)


def plain(text: str, most: int = 40) -> str:
    """A user's text, escaped for Matplotlib.

    Otherwise a $ would begin mathematics, and a leading _ would hide an entry of the legend.
    """
    return shortened(printable(text), most).replace("$", r"\$").replace("_", "\u200b_", 1)


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Use Matplotlib's defaults for our own files. The user's settings may need LaTeX or fonts."""
    defaults: Any = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"}
    with matplotlib.rc_context(defaults), _missing_glyphs_ignored():
        yield


@contextlib.contextmanager
def _missing_glyphs_ignored() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a label in a script the font lacks
        yield


def _render(figure: Figure, file: BinaryIO, kind: str, dpi: int) -> None:
    undated = None
    if kind == "pdf":
        undated = {"CreationDate": None}  # the same plot, the same bytes
    with _missing_glyphs_ignored():
        figure.savefig(file, format=kind, dpi=dpi, metadata=undated)


def png_of(figure: Figure) -> bytes:
    picture = io.BytesIO()
    _render(figure, picture, "png", 100)
    return picture.getvalue()


def save_plot(draw: Callable[[], Figure], *paths: Path) -> list[str]:
    """Save what `draw` gives to each path.

    A failure is returned as a warning and not raised, because a plot must never cost the results.
    """
    try:
        with own_settings():
            figure = draw()
            for path in paths:
                with whole_file(path) as file:
                    _render(figure, file, path.suffix[1:], 160)
                figure.set_layout_engine("none")  # a second format need not lay it out again
    except Exception as error:
        return [f"Warning: the results are whole, but {paths[0].name} could not be drawn: {error}"]
    return []
