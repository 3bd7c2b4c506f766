"""Where the nodes and lines of a tree or a network go. The page's template draws them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from ...engine.arrays import Floats, Ints
from ...engine.model.display import clipped, counted

WIDTH, ROW = 900, 20
#: A network with more nodes has its names in tooltips only; with more still, it is not drawn.
MAX_LABELLED, MAX_DRAWN = 40, 1500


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
