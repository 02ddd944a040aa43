"""One panel of curves, in the user's own axes or in new ones."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator

from simnet.errors import InputError, suggestion
from simnet.pictures.style import (
    COLOURS,
    DASHES,
    drawable,
    error_scale,
    log_scale_x,
    new_axes,
    plain,
)
from simnet.pictures.ticks import LinearTicks

NAMES = {"imbalance": "total imbalance", "mse": "mean squared error", "bits": "bits sent"}
NAMES |= {"time": "simulated seconds", "broadcast-bits": "bits sent, with a broadcast counted once"}
_MOST_GROWTH = 1e12
_THINNED = "\n(thinned: not every round is drawn)"


class Curve(NamedTuple):
    """One line of a plot, with its label for the legend."""

    label: str
    #: The round of each point.
    rounds: Any
    x: Any
    y: Any
    #: The 5% and 95% quantiles.
    band: tuple[Any, Any] | None = None


def line_style(index: int) -> dict[str, Any]:
    """Colour and dashes both differ, so that the curves can be told apart in greyscale."""
    dashes = DASHES[(index + index // len(COLOURS)) % len(DASHES)]
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": dashes}


def require_choice(keyword: str, given: str, choices: Collection[str]) -> None:
    """Refuse an argument that is not one of its choices."""
    if given not in choices:
        raise InputError(f"{keyword} cannot be {given!r}; {suggestion(str(given), choices)}")


def require_scales(xscale: str | None, yscale: str | None) -> None:
    for keyword, scale in (("xscale", xscale), ("yscale", yscale)):
        require_choice(keyword, scale or "log", ("log", "linear"))


def draw_curves(axes: Axes, curves: Sequence[Curve], x: str, xscale: str) -> None:
    """Draw curves in the styles that follow those of earlier lines, so calls can share axes."""
    earlier = [np.asarray(line.get_xdata(), float) for line in axes.lines]
    for index, curve in enumerate(curves, len(earlier)):
        across, *ups = (
            drawable(np.array(c, float)) for c in (curve.x, curve.y, *(curve.band or ()))
        )
        if ups[0][0] > 0:  # so that a curve that has overflowed is seen to go up, and not just end
            ups[0][np.array(curve.y, float) >= 1e200] = 1e199
        least = 0 if xscale == "log" else -np.inf
        shown, style = across > least, line_style(index)
        axes.plot(
            across[shown], ups[0][shown], linewidth=1.4, label=plain(curve.label, 110), **style
        )
        if curve.band:
            low, high = (each[shown] for each in ups[1:])
            axes.fill_between(across[shown], low, high, color=style["color"], alpha=0.13, lw=0)
        earlier.append(across[shown])
    drawn = np.concatenate([[], *earlier])
    if xscale == "log" and (drawn > 0).any():
        log_scale_x(axes, drawn[drawn > 0].min(), drawn[drawn > 0].max())
    label = plain(NAMES.get(x, x))
    if xscale == "linear" and type(axes.xaxis.get_major_locator()) is AutoLocator:
        axes.xaxis.set_major_locator(LinearTicks())  # any other ticks are the user's own
    if any(_is_thinned(curve, xscale) for curve in curves) or axes.get_xlabel().endswith(_THINNED):
        label += _THINNED
    axes.set_xlabel(label)


def _is_thinned(curve: Curve, xscale: str) -> bool:
    """Whether it skips rounds in a way that the axis does not lead one to expect."""
    if xscale == "linear":
        return bool(len(curve.rounds) <= curve.rounds[-1])
    return bool(len(curve.rounds) > 1 and curve.rounds[1] > 1)


def scale_errors(row: Sequence[Axes], curves: Sequence[Curve], yscale: str | None) -> None:
    """Set the y scale that these axes share.

    A curve that blows up leaves by the top, so that it does not flatten the others.
    """
    drawn = np.concatenate([[], *(np.asarray(n.get_ydata(), float) for a in row for n in a.lines)])
    if yscale == "linear" and row[0].get_yscale() != "linear":
        row[0].set_yscale("linear")
    if yscale == "linear" or (yscale is None and (drawn < 0).any()):  # a metric may be negative
        return
    error_scale(*row)
    starts = np.array([curve.y[0] for curve in curves], float)
    top = _MOST_GROWTH * starts[starts > 0].max(initial=0)
    if row[0].get_yscale() == "log" and row[0].get_ylim()[1] > top > 0:
        row[0].set_ylim(min(drawn[drawn > 0].min(), top / _MOST_GROWTH) / 10, top)


def panel(
    curves: Sequence[Curve], ax: Axes | None, x: str, y: str, xscale: str | None, yscale: str | None
) -> Figure:
    """Draw the curves in `ax`, or in a new figure, and return the figure."""
    axes = ax or new_axes(1, width=5.2, height=3.7)[1][0]
    draw_curves(axes, curves, x, xscale or "log")
    scale_errors([axes], curves, yscale)
    axes.set_ylabel(plain(y, 60))
    if any(curve.label for curve in curves):
        legend = axes.legend(frameon=False, fontsize="small")
        legend.set_in_layout(len(curves) <= 12)  # a longer one would crush the axes
    return axes.figure.figure  # the whole one, even from a subfigure
