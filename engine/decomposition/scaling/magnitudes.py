"""The size that each column's values and each row's terms are likely to have, in whatever units they were written.

In logarithms, an entry says that  row = entry + column  (Curtis and Reid, 1972), and a side, a bound or an integer's
coefficient *anchors* its row or column. The fit does not depend on the units. It is robust in one direction each: an
entry may be negligible in its row, and a limit may be far beyond anything that is reached.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg

from ...arrays import Bools, Floats, Ints
from .envelope import Envelope

#: A residual of this many powers of two is as expected; beyond it an observation loses weight.
SPREAD = 3.0
#: Numbers more than this many powers of two above the smallest of their kind are taken to stand for infinity.
CLUSTER = 17.0
REWEIGHTINGS = 12


def magnitudes(
    envelope: Envelope, trusting: bool = False, shortfall: float = 1.0, below: float = np.inf
) -> tuple[Floats, Floats, float]:
    """The sizes of the columns and of the rows, and that of a typical column's cost.

    With ``trusting`` every limit is taken to be within reach. Sizes are multiplied by ``shortfall``, and the typical
    cost is among those ``below`` a size.
    """
    width, real = len(envelope.integer), envelope.entries.any(axis=0)
    rows, columns, count = width + envelope.rows[real], envelope.columns[real], width + envelope.row_lower.shape[1]
    sizes, whole = np.log2(np.abs(envelope.entries[:, real]).max(axis=0)), envelope.integer[columns]
    places, values, tightest, forcing = _anchors(envelope, rows[whole], sizes[whole])
    links = _picking(rows[~whole], count) - _picking(columns[~whole], count)
    sizes = sizes[~whole]

    # The matrix fixes the sizes within each connected part, and the anchors then move the part as a whole.
    fit = _least_squares(csr_array(links), sizes, np.ones(len(sizes)), np.zeros(count))
    parts, labels = connected_components(links.T @ links, directed=False)
    part = labels.astype(np.int64)
    owners = part[places]
    forced = np.bincount(owners, forcing, parts) > 0
    # Where only limits give a part its size, one that is far looser at some nodes stands for infinity there.
    values = np.where(forced[owners] | trusting | (values <= tightest + CLUSTER), values, tightest)
    misses = values - fit[places]
    lowest = np.full(parts, np.inf)
    np.minimum.at(lowest, owners, misses)
    chosen = trusting | np.where(forced[owners], forcing, misses <= lowest[owners] + CLUSTER)
    fit += _medians(owners[chosen], misses[chosen], parts)[part]

    system, targets = csr_array(vstack([links, _picking(places, count)])), np.append(sizes, values)
    # Where the fit exceeds an entry's or a forcing anchor's target, or falls short of a limit, little is wrong.
    lenient = np.append(np.ones(len(sizes)), np.where(forcing, 1.0, 0.0 if trusting else -1.0))
    for _ in range(REWEIGHTINGS):
        errors = (system @ fit - targets) / SPREAD
        weights = np.where(errors * lenient > 0, 1 / (1 + errors**2) ** 1.5, 1 / np.maximum(np.abs(errors), 1))
        fit = _least_squares(system, targets, weights, fit)

    fit += np.log2(shortfall)
    fit[:width][envelope.integer] = 0.0
    anchored = np.bincount(owners, minlength=parts) > 0
    anchored[part[:width][envelope.integer]] = True
    shifts, typical = _by_costs(envelope, fit[:width], part[:width], anchored, below)
    fit += shifts[part]
    return 2 ** fit[:width], 2 ** fit[width:], 2**typical


def by_small_terms(envelope: Envelope, trusting: bool, shortfall: float, below: float) -> tuple[Floats, Floats, float]:
    """``magnitudes`` if a row's small terms are what counts, and the columns of its huge ones stay tiny or 0."""
    columns, rows, _ = magnitudes(envelope, trusting, shortfall)
    sizes, least = np.abs(envelope.entries).max(axis=0), rows.copy()
    terms = sizes * columns[envelope.columns]
    np.minimum.at(least, envelope.rows[terms > 0], terms[terms > 0])
    lopsided = (least < 1e-4 * rows)[envelope.rows]
    # A column that is in no other row has no size of its own, and follows the row.
    huge = lopsided & (terms > 1e3 * least[envelope.rows]) & np.isin(envelope.columns, envelope.columns[~lopsided])
    columns, rows, typical = magnitudes(replace(envelope, entries=envelope.entries * ~huge), trusting, shortfall, below)
    np.minimum.at(columns, envelope.columns[huge], rows[envelope.rows[huge]] / sizes[huge])
    return np.where(envelope.integer, 1.0, columns), rows, typical


def _by_costs(envelope: Envelope, fit: Floats, part: Ints, anchored: Bools, below: float) -> tuple[Floats, float]:
    """How far each part without anchors is to move, and the typical cost.

    Such a part gets the size at which its linear and quadratic costs balance, or else at which its costs are typical.
    """
    movable, count = envelope.lower[0] < envelope.upper[1], len(anchored)
    with np.errstate(divide="ignore"):
        linear = np.log2(np.abs(envelope.cost).max(axis=0) * movable) + fit
        square = np.log2(envelope.curvature * movable / 2) + 2 * fit
    present = [np.isfinite(costs) for costs in (linear, square)]
    balanced = ~anchored & np.all([np.bincount(part[each], minlength=count) for each in present], axis=0)
    middles = [_medians(part[each], costs[each], count) for each, costs in zip(present, (linear, square), strict=True)]
    shifts = np.where(balanced, middles[0] - middles[1], 0.0)

    costs = np.maximum(linear + shifts[part], square + 2 * shifts[part])
    known, loose = (np.isfinite(costs) & ((anchored | balanced)[part] == sized) for sized in (True, False))
    typical = _typical(costs[known if known.any() else loose], below)
    moves = np.minimum(typical - linear[loose], (typical - square[loose]) / 2)
    return shifts + _medians(part[loose], moves, count), typical


def _anchors(envelope: Envelope, rows: Ints, coefficients: Floats) -> tuple[Ints, Floats, Floats, Bools]:
    """Each anchor's place, its greatest and least size, and whether it forces a value away from 0."""
    anchors = [(rows, coefficients, coefficients, np.zeros(len(rows), dtype=bool))]
    continuous = np.append(~envelope.integer, np.ones(envelope.row_lower.shape[1], dtype=bool))
    lower = np.hstack((envelope.lower, _switched_on(envelope, envelope.row_lower)))
    upper = np.hstack((envelope.upper, _switched_on(envelope, envelope.row_upper)))
    for ends, tightest in zip((lower, -upper), envelope.tightest, strict=True):
        finite = np.where(np.isfinite(ends), ends, 0.0)
        forces = finite.max(axis=0) > 0
        size = np.where(forces, finite.max(axis=0), -finite.min(axis=0))
        used = np.flatnonzero((size > 0) & continuous)
        anchors.append((used, np.log2(size[used]), np.log2(tightest[used]), forces[used]))
    places, greatest, least, forcing = map(np.concatenate, zip(*anchors, strict=True))
    return places, greatest, least, forcing


def _switched_on(envelope: Envelope, sides: Floats) -> Floats:
    """The sides without the big M that ``M * (1 - z)`` has put there."""
    top, (entries, greatest) = envelope.upper[1, envelope.columns], envelope.entries
    switch = envelope.integer[envelope.columns] & np.isfinite(top) & (entries == greatest)
    switch &= np.sign(entries) == np.sign(sides[0, envelope.rows])
    big = np.bincount(envelope.rows[switch], entries[switch] * top[switch], sides.shape[1])
    rest = np.where(np.abs(sides - big) <= 1e-15 * np.abs(big), 0.0, sides - big)
    return np.where(np.abs(rest) < 1e-3 * np.abs(big), rest, sides)


def _typical(costs: Floats, below: float) -> float:
    """The median of the cheaper costs, since penalties may well outnumber them."""
    costs = costs[cheap] if (cheap := costs < np.log2(below)).any() else costs
    return float(np.median(costs[costs <= np.quantile(costs, 0.1, method="lower") + CLUSTER])) if len(costs) else 0.0


def _picking(places: Ints, count: int) -> csr_array:
    return csr_array((np.ones(len(places)), places, np.arange(len(places) + 1)), shape=(len(places), count))


def _least_squares(system: csr_array, targets: Floats, weights: Floats, start: Floats) -> Floats:
    """From ``start``, where what the system leaves open stays."""
    normal = system.T @ diags_array(weights) @ system + diags_array(np.full(len(start), 1e-9))
    right = system.T @ (weights * (targets - system @ start))
    step: Floats = cg(normal, right, rtol=1e-8, atol=1e-6, maxiter=500, M=diags_array(1 / normal.diagonal()))[0]
    return start + step


def _medians(groups: Ints, values: Floats, count: int) -> Floats:
    """Each group's lower median; 0 for one without values."""
    sizes, ordered = np.bincount(groups, minlength=count), np.append(values[np.lexsort((values, groups))], 0.0)
    return np.where(sizes > 0, ordered[np.cumsum(sizes) - sizes + (sizes - 1) // 2], 0.0)
