"""The report's figures. Matplotlib draws those with axes; of a tree or a network, the template draws the layout."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from ...engine.model import Floats, Ints, Iteration
from ...engine.model.display import clipped, counted

GREEN, AMBER, INK, MUTED = "#2f7d4f", "#c2711d", "#1f2a24", "#66736b"
#: A longer log is thinned to about this many points.
MAX_POINTS = 600
SIZE = (5.2, 3.1)
WIDTH, ROW = 900, 20
#: A network with more nodes has its names in tooltips only; with more still, it is not drawn.
MAX_LABELLED, MAX_DRAWN = 40, 1500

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


class Dot(NamedTuple):
    x: float
    y: float
    radius: float
    label: str
    tip: str
    hollow: bool = False


class Line(NamedTuple):
    start: tuple[float, float]
    end: tuple[float, float]
    width: float
    label: str = ""
    tip: str = ""
    dashed: bool = False


class Diagram(NamedTuple):
    height: float
    dots: list[Dot]
    lines: list[Line]


def scenario_tree(root: Mapping[str, Any]) -> Diagram:
    """Stages from left to right, a row for each tip, and lines as thick as they are likely."""
    step = (WIDTH - 420) / max(1, _depth(root))
    dots: list[Dot] = []
    lines: list[Line] = []
    rows = 0

    def place(node: Mapping[str, Any], x: float) -> tuple[float, float]:
        nonlocal rows
        ends = [place(child, x + step) for child in node["children"]]
        rows += not ends
        here = x, (ends[0][1] + ends[-1][1]) / 2 if ends else ROW * (rows - 0.5)
        for child, end in zip(node["children"], ends, strict=True):
            lines.append(Line(here, end, 0.8 + 12 * child["probability"], dashed=not child["probability"]))
        name = clipped(node["scenario"], 32) if "scenario" in node else counted(node["scenarios"], "scenario")
        tip = " · ".join(
            (name, f"{100 * node['probability']:.3g}%", *[_brief(node["cost"])] * bool(node["probability"]))
        )
        dots.append(Dot(*here, 4.5, "" if ends else tip, tip, hollow=not ends and "scenario" not in node))
        return here

    place(root, 12)
    return Diagram(ROW * rows, dots, lines)


def network(design: Mapping[str, Any]) -> Diagram | None:
    """Nodes with areas, and arcs with widths, in proportion to their capacities."""
    nodes, arcs = design["nodes"], design["arcs"]
    if not 0 < len(nodes) <= MAX_DRAWN:
        return None
    position = {node["name"]: place for place, node in enumerate(nodes)}
    ends = np.array([[position[end] for end in arc["ends"]] for arc in arcs], dtype=np.int64).reshape(-1, 2)
    labelled = len(nodes) <= MAX_LABELLED
    points = _embedding(len(nodes), ends)
    extent = np.maximum(np.ptp(points, axis=0), 1e-9)
    scale = min(*((WIDTH - 280, 460) / extent), 220)
    height = extent[1] * scale + 110
    points = (points - points.min(axis=0) - extent / 2) * scale + (WIDTH / 2, height / 2 - 8)
    nearest = KDTree(points).query(points, k=[2])[0]
    radius = min(26.0, 0.3 * float(np.quantile(np.minimum(nearest, WIDTH), 0.1)))
    dots, lines = [], []
    for node, size, (x, y) in zip(nodes, _relative(nodes), points.tolist(), strict=True):
        figure = "" if node["capacity"] is None else f": {_brief(node['capacity'])}"
        label, tip = (clipped(node["name"], 32) + figure) * labelled, f"{node['name']}{figure}"
        dots.append(Dot(x, y, max(radius * size**0.5, radius / 4, 1.5), label, tip, hollow=not size))
    for arc, size, (a, b) in zip(arcs, _relative(arcs), points[ends].tolist(), strict=True):
        capacity = "0" if not size else _brief(arc["capacity"])
        tip = f"{arc['ends'][0]} to {arc['ends'][1]}: {capacity}"
        lines.append(Line(tuple(a), tuple(b), 1 + radius / 3 * size, capacity * labelled, tip, dashed=not size))
    return Diagram(height, dots, lines)


def _embedding(count: int, ends: Ints) -> Floats:
    """Points whose distances follow those in the graph: classical scaling, then stress majorisation (SMACOF)."""
    if count == 1:
        return np.zeros((1, 2))
    graph = csr_array((np.ones(len(ends)), (ends[:, 0].astype(np.int32), ends[:, 1].astype(np.int32))), (count, count))
    hops = shortest_path(graph, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops**2
    values, vectors = np.linalg.eigh(squares.mean(0) + squares.mean(1)[:, None] - squares.mean() - squares)
    points = vectors[:, -2:] * np.sqrt(np.maximum(values[-2:], 0) / 2)
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)  # parts nodes that have the same neighbours
    weights = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / count)
    for _ in range(200 if count <= 200 else 25):
        pulls = weights * hops / np.maximum(np.hypot(*(side[:, None] - side for side in points.T)), 1e-9)
        points = inverse @ (pulls.sum(axis=1)[:, None] * points - pulls @ points)
    widest_first: Floats = points @ np.linalg.svd(points, full_matrices=False)[2].T
    return widest_first


def _relative(items: list[Mapping[str, Any]]) -> list[float]:
    """Capacities as fractions of the largest. None stands for a part that has no capacity to choose."""
    largest = max((item["capacity"] or 0 for item in items), default=0) or 1
    return [0.2 if item["capacity"] is None else max(round(item["capacity"] / largest, 6), 0.0) for item in items]


def _depth(node: Mapping[str, Any]) -> int:
    return max((1 + _depth(child) for child in node["children"]), default=0)


def _brief(value: float | None) -> str:
    return "" if value is None else format(round(value, 7) + 0.0, ",.0f" if abs(value) >= 1e4 else ",.5g")
