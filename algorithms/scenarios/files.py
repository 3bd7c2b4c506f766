"""The file of a scenario tree: one JSON object, with a line for each node.

    {"format": "hedgerow-scenario-tree", "version": 1, "variables": ["demand"], "nodes": [
    {"parent": null, "probability": 1.0, "values": []},
    {"parent": 0, "probability": 0.5, "values": [4500.0]}, ...]}

A node comes after its parent, and its probability is that of reaching it from the root.
"""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...engine.arrays import Floats, Ints
from ...engine.errors import InputError
from ...engine.io.text import read_json, write_texts
from ...engine.model.probabilities import checked
from ...engine.model.tree import Tree
from .paths import LARGEST

FORMAT = "hedgerow-scenario-tree"
VERSION = 1


def write(path: str | PathLike[str], parent: Ints, probability: Floats, values: Floats, names: tuple[str, ...]) -> None:
    parents: list[int | None] = [None, *parent[1:].tolist()]
    rows: list[list[float]] = [[], *values.tolist()]
    nodes = zip(parents, probability.tolist(), rows, strict=True)
    lines = (json.dumps(dict(zip(("parent", "probability", "values"), node, strict=True))) for node in nodes)
    head = json.dumps({"format": FORMAT, "version": VERSION, "variables": names})
    write_texts({Path(path): (head[:-1], ', "nodes": [\n', ",\n".join(lines), "\n]}\n")})


def read(path: str | PathLike[str]) -> tuple[Ints, Floats, Floats, tuple[str, ...]]:
    content = read_json(Path(path), FORMAT, VERSION, "a scenario tree", "Give a file that ScenarioTree.save wrote.")
    names, nodes = content.get("variables"), content.get("nodes")
    if not (
        isinstance(names, list) and names and all(isinstance(name, str) and names.count(name) == 1 for name in names)
    ):
        raise InputError(f"{path}: 'variables' must be a list of different names.")
    if not isinstance(nodes, list) or len(nodes) < 2:
        raise InputError(f"{path}: 'nodes' must list the root and at least one more node.")
    for position, node in enumerate(nodes):
        if fault := _fault(node, position, len(names)):
            raise InputError(f"{path}, node {position}: {fault}.")
    parent = np.array([-1] + [node["parent"] for node in nodes[1:]])
    probability = np.array([node["probability"] for node in nodes], dtype=np.float64)
    _check_shape(parent, probability, str(path))
    return parent, probability, np.array([node["values"] for node in nodes[1:]], dtype=np.float64), tuple(names)


def _fault(node: Any, position: int, width: int) -> str:
    if not isinstance(node, dict) or not _is_number(node.get("probability")) or node["probability"] < 0:
        return "it needs a 'probability' from 0 to 1"
    parent, values = node.get("parent"), node.get("values")
    if position == 0:
        return "" if parent is None else "the first node is the root, whose 'parent' is null"
    if type(parent) is not int or not 0 <= parent < position:
        return f"its 'parent' must be the number of an earlier node, not {parent!r}"
    if not (isinstance(values, list) and len(values) == width and all(map(_is_number, values))):
        return f"its 'values' must list a finite number for each of the {width} variables, not {values!r}"
    return ""


def _is_number(item: Any) -> bool:
    return type(item) in (int, float) and abs(item) <= LARGEST


def _check_shape(parent: Ints, probability: Floats, place: str) -> None:
    inner = np.isin(np.arange(len(parent)), parent)
    leaves = np.flatnonzero(~inner)
    depth = Tree(parent, probability, leaves).stage[leaves]
    if depth.min() < depth.max():
        raise InputError(f"{place}, node {leaves[depth.argmin()]}: it ends before the last stage. Give it a child.")
    below = np.bincount(parent[1:], probability[1:], minlength=len(parent))
    for node in np.flatnonzero(inner & (np.abs(below - probability) > 1e-4))[:1]:
        raise InputError(
            f"{place}, node {node}: its probability is {probability[node]:.9g}, but its children's sum to "
            f"{below[node]:.9g}. Give each node the probability of reaching it from the root."
        )
    checked(probability[leaves], place)
