"""Digests by which a checkpoint knows its problem. They catch mistakes, not forgeries.

Checkpoints store these digests, so a change to how they are computed needs a new version of the checkpoint format.
"""

import hashlib
import json
from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Floats
from ..parallel.communicator import Communicator
from .block import Block, Template
from .share import Share

Words = NDArray[np.uint64]

#: How many numbers are hashed at a time, so that the temporary arrays stay in the cache.
_CHUNK = 1 << 16


def digest(*parts: object, bits: int | None = None) -> str:
    """A digest of arrays, sparse arrays, numbers, strings and None, and of lists, tuples and mappings of those.

    Only values count: not an array's type or order in memory, and not a sparse array's stored zeros.
    With ``bits``, only so many leading bits of an array's numbers count.
    """
    return hashlib.sha256(json.dumps(parts, default=partial(_plain, bits=bits)).encode()).hexdigest()


def _plain(part: object, bits: int | None) -> object:
    if isinstance(part, np.generic):
        return part.item()
    if isinstance(part, np.ndarray):
        if part.dtype.kind not in "biuf":
            return part.tolist()
        numbers = np.ascontiguousarray(part + 0.0, dtype="<f8")  # adding 0 turns -0.0 into 0.0
        if bits is not None:
            fractions, exponents = np.frexp(numbers)
            numbers = np.ldexp(np.ldexp(fractions, bits).round(), exponents - bits)
        return [part.shape, hashlib.sha256(numbers.reshape(-1).data).hexdigest()]
    if isinstance(part, Mapping):
        return dict(part)
    if hasattr(part, "tocsr"):
        matrix = part.tocsr(copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return [matrix.shape, matrix.indptr, matrix.indices, matrix.data]
    raise TypeError(f"a {type(part).__name__} cannot be digested")


def share_fingerprint(share: Share, comm: Communicator) -> str:
    """Collectively, a digest of the whole problem, however its nodes fall into ranks, blocks and slots.

    Each number is hashed with its place. Sums of hashes, which no order changes, give a node's and then a path's.
    """
    tree = share.tree
    by_node = np.zeros(tree.node_count + 1, dtype=np.uint64)  # the last stands for "no node" in a short path
    for block in share.blocks:
        by_node[block.nodes] = mix(node_hashes(block) + mix(block.nodes.astype(np.uint64)))
    by_scenario = mix(by_node[tree.paths(share.scenarios)].sum(axis=1, dtype=np.uint64))
    total = comm.sum(by_scenario.sum(dtype=np.uint64, keepdims=True))
    return digest(int(total[0]), bool(share.maximize), tree.parent, tree.probability, tree.leaves)


def node_hashes(block: Block) -> Words:
    """A hash of the shape and the numbers of each node, wherever in the tree it lies."""
    template = block.template
    places = _places(template)
    shape = digest(template.columns, template.rows, template.integer, int(template.inherited), int(template.hidden))
    fixed = _terms(template.numbers, places)
    fixed[block.slots] = 0
    hashes = np.full(len(block.nodes), int(shape[:16], 16), dtype=np.uint64)
    hashes += fixed.sum(dtype=np.uint64)
    step = max(1, _CHUNK // max(1, len(block.slots)))
    for start in range(0, len(hashes), step):
        rows = slice(start, start + step)
        hashes[rows] += _terms(block.table[rows], places[block.slots]).sum(axis=1, dtype=np.uint64)
    return hashes


def _places(template: Template) -> Words:
    """A key for each slot, from its kind, row and column."""
    at = template.layout
    kinds, rows, columns = np.zeros((3, len(template.numbers)), dtype=np.uint64)
    for kind, part in enumerate(at):
        kinds[part], columns[part] = kind, np.arange(part.stop - part.start)
    rows[at.matrix], columns[at.matrix] = template.entry_rows, template.entry_columns
    rows[at.hessian], columns[at.hessian] = template.hessian_rows, template.hessian_columns
    return mix(mix(mix(kinds) + rows) + columns)


def _terms(numbers: Floats, places: Words) -> Words:
    """A zero counts for nothing, so that it does not matter whether it is stored."""
    terms: Words = mix(np.ascontiguousarray(numbers, dtype=np.float64).view(np.uint64) ^ places) * (numbers != 0)
    return terms


def mix(words: Words) -> Words:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014): each bit in changes half the bits out."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def rounded(numbers: ArrayLike) -> NDArray[np.float32]:
    """For comparing processes, between which the order of a sum, and so its last digits, may differ."""
    with np.errstate(over="ignore"):
        return np.asarray(numbers, dtype=np.float32) + np.float32(0)
