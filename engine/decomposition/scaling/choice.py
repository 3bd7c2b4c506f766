"""Whether a problem needs scaling, and which of its numbers are huge."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...model import Bools, Floats, Share
from ...parallel.communicator import Communicator, on_first_rank
from .envelope import Envelope, by_family
from .propagation import Propagation, with_implications, without_fixed
from .transformation import Scaling

#: The sizes of each kind of number that solvers take as written. The public test instances are within these.
PLAIN = {
    ("matrix",): (1e-4, 2e3),
    ("cost", "hessian"): (1e-5, 1e6),
    ("lower", "upper", "row_lower", "row_upper"): (1e-3, 1e6),
    ("offset",): (0.0, 1e6),
}
#: The greatest cost is also at most this many times the least, and large enough for a gap relative to 1.
PLAIN_COST_RATIO, PLAIN_GREATEST_COST = 1e6, 1e-2
#: A limit or a big M is huge at this many times the size of its column or row. A solver that counts 1e-6 as a whole
#: number then lets a tenth of that size through a closed switch.
HUGE = 1e5
#: An integer's coefficient is shrunk, where that is proven safe, from this many times the size of its row.
LARGE = 64
#: Costs below this part of the typical one are resolved too coarsely to decide the optimum alone.
MINOR = 2.0**-8
_OUTWARDS = np.array([[-1.0], [1.0]])


@dataclass(frozen=True)
class Effort:
    """What a scaling may assume. The defaults suit a first try."""

    #: The size that values get. The larger it is, the finer the solvers' absolute tolerances become.
    size: float = 16.0
    #: Costs are capped at this many times the typical one. Simplex copes with more, but cuts and QPs do not.
    cap: float = 1e5
    drop_idle: bool = True
    #: Whether a big M that propagation cannot shrink is shrunk all the same, to find a first decision.
    restrict: bool = True
    #: The cost of a known decision, and a size of the objective that an earlier try has shown.
    cutoff: float = math.inf
    objective: float = 0.0
    #: Whether a row's size is that of its small terms, where some are far larger than others.
    small_terms: bool = False
    #: The typical cost is sought below this, once the greater ones have turned out not to be paid.
    typical_below: float = math.inf
    #: The factor by which an earlier try's values fell short of their estimated sizes.
    shortfall: float = 1.0


def size_ranges(share: Share, comm: Communicator, kinds: Iterable[Sequence[str]]) -> Floats:
    """Collectively, the least and the greatest size among each kind's parts of the layout, but for 0 and infinity."""
    ends = []
    for parts in kinds:
        spans = [(block, getattr(block.template.layout, part)) for block in share.blocks for part in parts]
        sizes = np.abs(np.concatenate([np.append(b.numbers(0)[part], b.varying(part)[1]) for b, part in spans]))
        sizes = sizes[(sizes > 0) & (sizes < np.inf)]
        ends.append((sizes.min(initial=np.inf), -sizes.max(initial=0.0)))
    return np.asarray(comm.min(np.array(ends)) * [1, -1])


def is_plain(share: Share, comm: Communicator) -> bool:
    """Collectively, whether all numbers are of ordinary sizes. It is quick, and spares most models the rest."""
    (least, most), (low, high) = size_ranges(share, comm, PLAIN).T, np.array(list(PLAIN.values())).T
    costs = most[1] == 0 or PLAIN_GREATEST_COST <= most[1] <= PLAIN_COST_RATIO * least[1]
    return bool(costs and (most <= high).all() and (least >= low).all())


def choose_scaling(share: Share, comm: Communicator, effort: Effort) -> Scaling:
    """Collectively."""
    return on_first_rank(comm, partial(_chosen, Envelope.of(share, comm), effort), "build")


def _chosen(envelope: Envelope, effort: Effort) -> Scaling:
    from .magnitudes import by_small_terms, magnitudes  # its part of SciPy takes long to import

    envelope, constants = without_fixed(with_implications(envelope))
    estimate = by_small_terms if effort.small_terms else magnitudes
    columns, rows, typical = estimate(envelope, not effort.drop_idle, effort.shortfall, effort.typical_below)
    sizes, width = np.append(columns, rows), len(columns)
    reach = _reach(envelope, sizes * (HUGE if effort.drop_idle else np.inf))
    relaxed, dropped = _within(envelope, reach)

    propagation = Propagation(relaxed)
    propagation.run(optimal=False)
    fixed = (envelope.lower[0] == envelope.upper[1]) & (envelope.cost[0] == envelope.cost[1])
    caps = effort.cap * typical / columns
    capped = _one_signed(envelope, propagation.box) & (np.abs(envelope.cost).max(axis=0) > caps) & ~fixed

    propagation.run(optimal=True, cutoff=effort.cutoff)
    entry_caps, entry_values, restricted = _big_ms(envelope, propagation, rows[envelope.rows], effort.restrict)
    entry_caps[constants], entry_values[constants] = 0.0, envelope.lower[0, envelope.columns[constants]]
    stand_ins = _stand_ins(propagation, columns, rows)

    units = _powers(np.append(sizes, max(typical, effort.objective)) / effort.size)
    units[:width][envelope.integer] = 1.0
    minor, costs = MINOR * max(typical, effort.objective), np.abs(envelope.cost).max(axis=0) * columns * ~fixed
    constant = envelope.offset + (envelope.mass * envelope.cost[0])[fixed] @ envelope.lower[0, fixed]
    return Scaling(
        envelope.index,
        units[:-1],
        float(units[-1]),
        float(constant / units[-1]),
        np.select([fixed, capped], [0.0, caps], np.inf),
        entry_caps,
        entry_values,
        reach,
        np.where(np.abs(stand_ins) < reach, stand_ins, _OUTWARDS * np.inf),
        np.bincount(envelope.columns, _large(envelope, rows[envelope.rows]), width) > 0,
        dropped,
        bool(capped.any()),
        restricted,
        minor if minor < effort.typical_below and ((costs > 0) & (costs < minor)).any() else 0.0,
    )


def proven_scaling(share: Share, tied: Collection[str]) -> Scaling | None:
    """For programs that every rank holds: only changes that need no second run, and none to the columns' units.

    None if the numbers are ordinary. The ``tied`` columns matter for more than their rows and costs show.
    """
    if is_plain(share, Communicator()):
        return None
    from .magnitudes import magnitudes

    envelope = with_implications(Envelope.of(share, Communicator()))
    columns, rows, typical = magnitudes(envelope)
    curvature = envelope.curvature.copy()
    for family, block in by_family(share, envelope.index.by_size):  # dual propagation leaves a curved column alone
        curvature[envelope.index.path(family.key)] += np.isin(block.template.columns, list(tied))
    propagation = Propagation(replace(envelope, curvature=curvature))
    propagation.run(optimal=True)
    caps, values, _ = _big_ms(envelope, propagation, rows[envelope.rows], restrict=False)
    limits, ones = _stand_ins(propagation, columns, rows), np.ones(len(columns))

    # A row of large columns keeps large terms, or its entries would become too small for a solver.
    terms = np.full(len(rows), Effort.size)
    np.maximum.at(terms, envelope.rows, columns[envelope.columns])
    units = _powers(np.concatenate((ones, rows / terms, [min(typical / Effort.size, 1.0)])))
    unit = float(units[-1])
    constant, uncapped, none = envelope.offset / unit, ones * np.inf, np.zeros(len(columns), dtype=bool)
    return Scaling(envelope.index, units[:-1], unit, constant, uncapped, caps, values, abs(limits), limits, none)


def _powers(sizes: Floats) -> Floats:
    return np.asarray(2.0 ** np.round(np.log2(sizes)))


def _stand_ins(propagation: Propagation, columns: Floats, rows: Floats) -> Floats:
    """Limits that keep a master bounded. They lie well outside the box, so that they never bind."""
    return np.hstack((propagation.box + _OUTWARDS * (np.abs(propagation.box) + columns), _OUTWARDS * rows * np.inf))


def _reach(envelope: Envelope, sizes: Floats) -> Floats:
    """How far down and up each column and row can plausibly go. A limit may be huge to match a big M or a bound."""
    forced = np.maximum(envelope.lower[1], -envelope.upper[0]).clip(0)
    reach, values = np.tile(sizes, (2, 1)), np.maximum(forced, envelope.integer)[envelope.columns]
    reach[:, : len(forced)] += 2 * forced
    for side, entries in enumerate(_OUTWARDS * envelope.entries):
        terms = np.where(forced[envelope.columns] > 0, np.abs(entries), entries.clip(0)) * values
        np.add.at(reach[side], len(forced) + envelope.rows, 2 * terms)
    return reach


def _within(envelope: Envelope, reach: Floats) -> tuple[Envelope, bool]:
    """The envelope without the limits that are out of reach, and whether it had any."""
    width = len(envelope.integer)
    written = np.array(
        [np.hstack((envelope.lower, envelope.row_lower)), -np.hstack((envelope.upper, envelope.row_upper))]
    )
    kept = np.where(written < -reach[:, None], -np.inf, written)
    lower, upper = kept[0], -kept[1]
    relaxed = replace(envelope, lower=lower[:, :width], upper=upper[:, :width])
    return replace(relaxed, row_lower=lower[:, width:], row_upper=upper[:, width:]), bool((kept != written).any())


def _one_signed(envelope: Envelope, box: Floats) -> Bools:
    """The columns whose cost is never a gain, so that lowering it only relaxes the problem."""
    return np.asarray(((box[0] >= 0) & (envelope.cost[0] >= 0)) | ((box[1] <= 0) & (envelope.cost[1] <= 0)))


def _large(envelope: Envelope, rows: Floats) -> Bools:
    """The entries of integers that are far larger than their ``rows``."""
    return np.asarray(envelope.integer[envelope.columns] & (np.abs(envelope.entries).max(axis=0) > LARGE * rows))


def _big_ms(envelope: Envelope, propagation: Propagation, rows: Floats, restrict: bool) -> tuple[Floats, Floats, bool]:
    """Each entry's cap and the value at which its row is in force, and whether some cap lacks a proof."""
    sizes = np.abs(envelope.entries).max(axis=0)
    needed, values = propagation.switches(_large(envelope, rows))
    caps = np.maximum(1.01 * needed, rows)
    unproven = bool(restrict) & (np.minimum(caps, sizes) > HUGE * rows)
    caps = np.where(unproven, HUGE / 100 * rows, caps)
    return np.where(caps < sizes, caps, np.inf), np.where(caps < sizes, values, 0.0), bool(unproven.any())
