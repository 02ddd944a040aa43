"""An animated GIF of some rounds of a run, for slides."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from PIL import Image

from simnet.disk import whole_file
from simnet.errors import InputError
from simnet.network.network import Floats, Network
from simnet.pictures.style import COLOURS, drawable, own_settings, plain

MOST_ROUNDS, MOST_LINKS = 60, 100
#: A round is one picture for each of these shares of the way that its frames have travelled.
_PHASES, _MILLISECONDS = (0.22, 0.33, 0.44, 0.55, 0.66, 0.77), 130
_BOW, _MOST_WITH_NUMBERS = 0.13, 16
_INK, _FAULT = "#1a2028", "#b84a00"
#: What stands for a node's status where there is no room for the word.
_BADGES = {"down": "", "asleep": "zz", "rejecting": "!"}


@dataclass(frozen=True, eq=False)
class GifData:
    """What a GIF is drawn from. `simnet/viewer/__init__.py` defines series and snapshots."""

    network: Network
    average: float
    series: dict[str, list[Any]]
    snapshots: Iterable[dict[str, Any]]
    positions: list[list[float]]


@own_settings()
def write_gif(data: GifData, path: Path) -> None:
    """Draw each round's frames moving along their links, beside a chart that grows."""
    if data.network.link_count > MOST_LINKS:
        raise InputError(f"a GIF has room for {MOST_LINKS} links; leave --gif out to get the page")
    if len(data.series["round"]) > MOST_ROUNDS + 1:
        raise InputError(
            f"a GIF has room for {MOST_ROUNDS} rounds; choose some, as in --rounds 0:29"
        )
    snapshots = list(data.snapshots)
    figure = Figure(figsize=(9.6, 4.2), dpi=100)
    canvas: Any = FigureCanvasAgg(figure)
    drawing, chart = figure.add_axes((0, 0, 0.56, 1)), figure.add_axes((0.63, 0.13, 0.35, 0.76))
    positions, pictures = np.array(data.positions) * (1.2, -1), []
    for index, snapshot in enumerate(snapshots[:-1] or snapshots):
        _draw_chart(chart, data, index, len(snapshots))
        frames = _draw_network(drawing, data, snapshot, positions)
        canvas.draw()
        background = canvas.copy_from_bbox(figure.bbox)
        for phase in _PHASES:
            canvas.restore_region(background)
            for text, (start, bend, end), reach in frames:
                t = min(phase, reach)
                text.set_position((1 - t) ** 2 * start + 2 * t * (1 - t) * bend + t**2 * end)
                drawing.draw_artist(text)
            pictures.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    # With one palette, each picture is stored as its difference from the one before.
    sample = Image.fromarray(np.vstack([np.array(p) for p in pictures[:: 1 + len(pictures) // 8]]))
    palette = sample.quantize(96, Image.Quantize.FASTOCTREE)
    first, *rest = (p.quantize(palette=palette, dither=Image.Dither.NONE) for p in pictures)
    with whole_file(path) as file:
        first.save(file, "GIF", save_all=True, append_images=rest, duration=_MILLISECONDS, loop=0)


def _draw_network(
    axes: Axes, data: GifData, snapshot: dict[str, Any], positions: Floats
) -> list[Any]:
    """Draw the links and the nodes, which stand still during a round.

    Returns, for each frame, its text, the three points of its link's curve, and how far along that
    curve it gets. A lost frame stops half-way.
    """
    network, frames = data.network, []
    is_crowded = network.node_count > _MOST_WITH_NUMBERS
    axes.clear()
    axes.set(xlim=(-1.95, 1.95), ylim=(-1.36, 1.36))
    axes.axis("off")
    size, links = min(30, max(12, 330 / network.node_count)), set(network.links)
    lettering: dict[str, Any] = {"ha": "center", "va": "center", "weight": "bold"}
    lettering["size"] = min(10, size / 2)
    for link, (source, target) in enumerate(network.links):
        start, end = positions[network.index[source]], positions[network.index[target]]
        bow = _BOW if (target, source) in links else 0.0
        weight = (snapshot["weights"] and snapshot["weights"][link]) or 1
        is_absent = "absent" in snapshot and snapshot["absent"][link]
        arrow = FancyArrowPatch(
            tuple(start),
            tuple(end),
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bow}",
            shrinkA=size / 2,
            shrinkB=size / 2 + 2,
            mutation_scale=13,
            linewidth=1.3 * min(max(weight, 0.3), 5),
            color="#8793a3",
            alpha=0.18 if is_absent else 1,
        )
        axes.add_patch(arrow)
        if snapshot["frames"][link] >= 0:
            frame = snapshot["kinds"][snapshot["frames"][link]]
            is_sound = frame["fate"] == "delivered"
            is_lost = not is_sound and frame["fate"] != "corrupted"
            box = {"boxstyle": "round,pad=0.2", "fc": _INK if is_sound else _FAULT, "ec": "white"}
            style: dict[str, Any] = lettering | {
                "family": "monospace",
                "color": "white",
                "bbox": box,
            }
            text = axes.text(0, 0, _frame_text(frame, is_crowded), animated=True, **style)
            bend = (start + end) / 2 + bow * (end - start)[::-1] * (1, -1)
            frames.append((text, (start, bend, end), 0.5 if is_lost else 1))
    for node, (x, y) in enumerate(positions):
        balance, estimate = snapshot["balances"][node], snapshot["estimates"][node]
        share, hue = 0, np.array(to_rgb(COLOURS[1]))
        if balance:
            share = 0.25 + 0.75 * np.tanh(np.sqrt(abs(balance)))
            if balance < 0:
                hue = np.array(to_rgb(COLOURS[5]))
        axes.plot(x, y, "o", ms=size, mfc=1 - share * (1 - hue), mec=_INK)
        name = axes.text(x, y, plain(network.labels[node], 5), **lettering)
        if node in snapshot.get("down", ()):
            axes.plot(x, y, "x", ms=0.7 * size, color=_INK)
            name.set_bbox({"boxstyle": "circle,pad=0.05", "fc": "white", "ec": "none"})
        statuses = [each for each in _BADGES if node in snapshot.get(each, ())]
        if is_crowded:
            badge = "".join(_BADGES[each] for each in statuses)
            axes.text(x + 0.07, y + 0.07, badge, color=_FAULT, **lettering)
            continue
        known = {"y": estimate, "b": balance}.items()
        lines = [f"{letter} {value:.3g}" for letter, value in known if value is not None]
        numbers = "\n".join(lines + statuses)
        if abs(y) < 0.01 and abs(x) > 1:  # at the far left or right
            axes.text(x * 1.15, y, numbers, ha="left" if x > 0 else "right", va="center", size=9)
        elif y > 0:
            axes.text(x, y + 0.17, numbers, ha="center", va="bottom", size=9)
        else:
            axes.text(x, y - 0.17, numbers, ha="center", va="top", size=9)
    return frames


def _frame_text(frame: dict[str, Any], is_crowded: bool) -> str:
    text: str = frame["bits"]
    if is_crowded and frame["size"] > 4:
        text = "•"
    if frame["fate"] == "down":
        text += " unheard"
    elif frame["fate"] != "delivered":
        text += f" {frame['fate']}"
    if "delay" in frame:
        text += f" +{frame['delay']}"
    return text


def _draw_chart(axes: Axes, data: GifData, index: int, count: int) -> None:
    """Chart the estimates, or else the imbalance or the bits, up to snapshot `index` of `count`."""
    series = data.series
    name = next((n for n in ("mse", "imbalance") if np.isfinite(series[n]).any()), "bits")
    if name == "mse":
        name = "estimates"
    curves = drawable(np.array(series[name][:count], float)).reshape(count, -1)
    rounds = series["round"][:count]
    axes.clear()
    axes.spines[["top", "right"]].set_visible(False)
    for column, curve in enumerate(curves.T):
        axes.plot(rounds, curve, alpha=0)  # fixes the limits
        axes.plot(rounds[: index + 1], curve[: index + 1], color=COLOURS[column % 6], lw=1.4)
    title = name
    if name == "estimates":
        dashed: dict[str, Any] = {"color": _INK, "linestyle": "--", "linewidth": 1}
        if "average" in series:
            axes.plot(rounds, series["average"][:count], alpha=0)
            axes.plot(rounds[: index + 1], series["average"][: index + 1], **dashed)
            title = "estimates, average of those up"
        else:
            axes.axhline(data.average, **dashed)
            title = "estimates and the true average"
        if curves.shape[1] < data.network.node_count:
            title = f"{curves.shape[1]} estimates and the average"
    axes.set_title(f"Round {rounds[index]}: {title}", fontsize=11, loc="left")
    axes.update_datalim([(rounds[0], 0), (rounds[-1], 0)], updatey=False)  # even if none is up
    axes.autoscale_view()
    axes.set_xlabel("round")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
