"""The charts that have axes, drawn by Matplotlib as inline SVG."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...engine.model.display import clipped
from ...engine.model.result import Iteration

GREEN, AMBER, INK, MUTED = "#2f7d4f", "#c2711d", "#1f2a24", "#66736b"
#: A longer log is thinned to about this many points.
MAX_POINTS = 600
SIZE = (5.2, 3.1)

_LEGEND: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "ncols": 2}
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",  # text stays text
    "text.parse_math": False,
    "font.family": "sans-serif",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.edgecolor": "#b9c4bc",
    "grid.color": "#e9eeea",
    "legend.frameon": False,
    **dict.fromkeys(("axes.labelcolor", "xtick.color", "ytick.color"), MUTED),
    "text.color": INK,
}


@contextmanager
def styled() -> Iterator[None]:
    """Charts are made within this block, whatever the user's own settings for Matplotlib are."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        yield


def bounds(history: Sequence[Iteration]) -> Markup | None:
    """The objective and the bound closing in on the optimum."""
    numbers, objective, bound, gap = _columns(history)
    if len(numbers) < 2 or np.isnan([objective, bound]).all():
        return None
    axes = _by_iteration(numbers, {"objective": (objective, GREEN), "bound": (bound, AMBER)})
    # A wild early bound would flatten all the rest.
    near = np.array([objective, bound])[:, gap <= 1]
    if near.shape[1] >= 2 and np.ptp(near) > 0:
        axes.set_ylim(near.min() - 0.1 * np.ptp(near), near.max() + 0.1 * np.ptp(near))
    axes.legend(**_LEGEND)
    return _svg("Objective and bound by iteration", axes)


def gaps(history: Sequence[Iteration]) -> Markup | None:
    numbers, _, _, gap = _columns(history)
    if np.isfinite(gap).sum() < 2 or not (gap > 0).any():
        return None
    # A closed gap has no logarithm, so it is drawn a step below the others.
    closed = bool((gap <= 1e-12).any())
    floor = math.floor(math.log10(gap[gap > 1e-12].min(initial=1.0))) - closed
    digits = np.log10(np.maximum(gap, 10.0**floor))
    axes, top = _by_iteration(numbers, {"gap": (digits, INK)}), math.ceil(np.nanmax(digits))
    ticks = range(floor, top + 1, 1 + (top - floor) // 7)
    axes.set_yticks(ticks, ["0" if closed and tick == floor else f"1e{tick}" if tick else "1" for tick in ticks])
    axes.set_ylabel("relative gap")
    return _svg("Relative gap by iteration", axes)


def histogram(costs: Mapping[str, Any], noun: str) -> Markup:
    edges, shares = (np.array(costs["histogram"][key], dtype=float) for key in ("edges", "probabilities"))
    axes = _axes(f"{noun} of a scenario", "probability", across=5 if np.abs(edges).max() < 1e6 else 4)
    axes.bar(edges[:-1], shares, np.diff(edges) * 0.92, align="edge", color=GREEN)
    axes.axvline(float(costs["mean"]), color=AMBER, label="mean")
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    axes.grid(axis="x", visible=False)
    axes.legend(**_LEGEND)
    return _svg(f"Distribution of the scenarios' {noun}", axes)


def tradeoff(curve: Mapping[str, Any]) -> Markup:
    known = [point for point in curve["points"] if point["x"] is not None and point["y"] is not None]
    points = sorted((float(point["x"]), float(point["y"]), clipped(point.get("label") or "")) for point in known)
    axes = _axes(clipped(curve["x_label"], 80), clipped(curve["y_label"]))
    axes.plot([point[0] for point in points], [point[1] for point in points], color=GREEN, marker="o", ms=5)
    last, span = None, np.ptp([point[:2] for point in points] or [(0, 0)], axis=0)
    for x, y, label in points:
        if last is None or (np.abs(np.subtract((x, y), last)) > span * (0.12, 0.07)).any():
            side, shift = ("right", -6) if x > points[0][0] + span[0] / 2 else ("left", 6)
            axes.annotate(label, (x, y), (shift, 7), textcoords="offset points", ha=side, size=9, in_layout=False)
            last = x, y
    axes.margins(0.1)
    return _svg("Trade-off", axes)


def _columns(history: Sequence[Iteration]) -> Any:
    lines = [*history[: -1 : 1 + len(history) // MAX_POINTS], *history[-1:]]
    table = np.array([(line.number, line.objective, line.bound, line.gap) for line in lines], dtype=float)
    return table.reshape(-1, 4).T


def _axes(x_label: str, y_label: str = "", across: int = 5) -> Axes:
    """Tick labels are in full, with thousands separators, and no offset to add in one's head."""
    axes = Figure(figsize=SIZE, layout="constrained").add_subplot(xlabel=x_label, ylabel=y_label)
    for axis, count in ((axes.xaxis, across), (axes.yaxis, 6)):
        axis.set_major_locator(MaxNLocator(count, steps=(1, 2, 5, 10)))
        axis.set_major_formatter(lambda value, _: format(round(value, 12) + 0.0, ",.10g"))
    return axes


def _by_iteration(numbers: Any, curves: Mapping[str, tuple[Any, str]]) -> Axes:
    axes, room = _axes("iteration", across=8), 0.04 * (numbers[-1] - numbers[0])
    for label, (values, color) in curves.items():
        axes.plot(numbers, values, color=color, marker="o" if len(numbers) <= 40 else "", ms=4, label=label)
    axes.locator_params("x", integer=True)
    axes.set_xlim(numbers[0] - room, numbers[-1] + room)
    return axes


def _svg(title: str, axes: Any) -> Markup:
    file, mpl.rcParams["svg.hashsalt"] = io.StringIO(), title
    axes.figure.savefig(file, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    # Matplotlib has escaped the text. Its header, styles and group names would clash with the page's.
    drawing = re.sub(r'<g id="[^"]*"', "<g", file.getvalue().partition("</defs>")[2])
    box = f"0 0 {72 * SIZE[0]:g} {72 * SIZE[1]:g}"
    return Markup(f'<svg class="chart" viewBox="{box}" role="img" aria-label="{escape(title)}">{drawing}')
