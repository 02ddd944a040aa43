"""Ticks whose labels are easy to read, and do not overlap."""

import re
from typing import Any

import numpy as np
from matplotlib import ticker

#: In ems: the width of a digit, and the least gap between two labels.
_DIGIT, _GAP = 0.65, 0.6


def _kept_apart(axis: Any, ticks: Any) -> Any:
    """On an x axis, every tick, or every second, or as many as have room for their labels."""
    low, high = sorted(axis.get_view_interval())
    shown = np.array([tick for tick in ticks if low <= tick <= high])
    if axis.axis_name != "x" or len(shown) < 2:
        return ticks
    start, end, *places = axis.get_transform().transform(np.array([low, high, *shown]))
    ems = 3 * axis.get_tick_space() * np.array(places) / (end - start)
    labels = axis.get_major_formatter().format_ticks(shown)
    width = _GAP + _DIGIT * max(len(re.sub(r"\\[a-z]+|[${}^]", "", text)) for text in labels)
    step = 1
    while (np.diff(ems[::step]) < width).any():
        step += 1
    return ticks if step == 1 else shown[::step]


def _is_narrow(axis: Any) -> bool:
    """Whether a logarithmic axis is too short to be labelled by powers of ten alone."""
    low, high = sorted(axis.get_view_interval())
    return bool(0 < high < 100 * low)


class LinearTicks(ticker.AutoLocator):
    """Matplotlib's own allow for three digits in a label, and bits often have six."""

    def __call__(self) -> Any:
        return _kept_apart(self.axis, super().__call__())


class LogTicks(ticker.LogLocator):
    """Powers of ten, or round numbers if the axis is narrow."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        if not _is_narrow(axis):
            ticks = super().__call__()
        elif high < 10 * low:
            ticks = ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
        else:
            ticks = ticker.LogLocator(subs=(1, 2, 5), numticks=9).tick_values(low, high)
        return _kept_apart(axis, [tick for tick in ticks if tick > 0])


class LogLabels(ticker.LogFormatterSciNotation):
    """On a narrow axis, 0.965 rather than 9.65×10⁻¹."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if _is_narrow(self.axis):
            return f"{x:,.13g}"
        return super().__call__(x, pos)


def label_log_axis(axis: Any) -> None:
    """The ticks are chosen as the figure is drawn, so they suit any limits that a user sets."""
    axis.set_major_locator(LogTicks())
    axis.set_major_formatter(LogLabels())
    axis.set_minor_formatter(ticker.NullFormatter())
