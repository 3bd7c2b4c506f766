"""Whether a problem needs scaling, and which of its numbers are huge."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Bools, Floats
from ...model.share import Share
from ...parallel.communicator import Communicator
from .envelope import Envelope
from .propagation import Propagation
from .transformation import Scaling

#: The sizes of matrix entries, of costs, and of sides and bounds that solvers take as written. The public test
#: instances are within these, and so are the rescaled random problems that are solved rightly without scaling.
PLAIN = ((1e-4, 2e3), (1e-5, 1e6), (1e-3, 1e6))
PLAIN_COST_RATIO = 1e6
#: A limit or a big M is huge at this many times the size of its column or row. A solver that counts 1e-6 as a whole
#: number then lets a tenth of that size through a closed switch.
HUGE = 1e5
#: An integer's coefficient is shrunk, where that is proven safe, from this many times the size of its row.
LARGE = 64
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


def is_plain(share: Share, comm: Communicator) -> bool:
    """Collectively, whether all numbers are of ordinary sizes. It is quick, and spares most models the rest."""
    extremes = np.full((3, 2), -np.inf)  # for each kind, the largest size and the negated smallest
    for block in share.blocks:
        at, numbers = block.template.layout, block.numbers(0)
        limits = slice(at.lower.start, at.row_upper.stop)
        for kind, part in ((0, at.matrix), (1, at.cost), (1, at.hessian), (2, limits), (2, at.offset)):
            for sizes in map(np.abs, (numbers[part], block.varying(part)[1])):
                sizes = sizes[(sizes > 0) & (sizes < np.inf)]
                least = np.inf if part is at.offset else sizes.min(initial=np.inf)
                extremes[kind] = np.maximum(extremes[kind], (sizes.max(initial=0.0), -least))
    (largest, smallest), (low, high) = comm.max(extremes).T * -_OUTWARDS, np.array(PLAIN).T
    return bool((largest <= high).all() and (smallest >= low).all() and largest[1] <= PLAIN_COST_RATIO * smallest[1])


def choose_scaling(share: Share, comm: Communicator, effort: Effort) -> Scaling:
    """Collectively."""
    envelope = Envelope.of(share, comm)
    chosen: Any = _chosen(envelope, effort) if comm.rank == 0 else None
    scaling: Scaling = comm.announce(chosen)
    return scaling


def _chosen(envelope: Envelope, effort: Effort) -> Scaling:
    from .magnitudes import magnitudes  # its part of SciPy takes long to import

    columns, rows, typical = magnitudes(envelope, trusting=not effort.drop_idle)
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
    # A stand-in keeps a master bounded. It lies well outside the box, so that it never binds.
    stand_ins = np.hstack(
        (propagation.box + _OUTWARDS * (np.abs(propagation.box) + columns), _OUTWARDS * rows * np.inf)
    )

    units = 2.0 ** np.round(np.log2(np.append(sizes, max(typical, effort.objective)) / effort.size))
    units[:width][envelope.integer] = 1.0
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
        dropped,
        bool(capped.any()),
        restricted,
    )


def _reach(envelope: Envelope, sizes: Floats) -> Floats:
    """How far down and up each column and row can plausibly go. A side may be huge only to match a big M."""
    reach, whole = np.tile(sizes, (2, 1)), envelope.integer[envelope.columns]
    for side, entries in enumerate(_OUTWARDS * envelope.entries[:, whole]):
        np.add.at(reach[side], len(envelope.integer) + envelope.rows[whole], 2 * np.maximum(entries, 0))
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


def _big_ms(envelope: Envelope, propagation: Propagation, rows: Floats, restrict: bool) -> tuple[Floats, Floats, bool]:
    """Each entry's cap and the value at which its row is in force, and whether some cap lacks a proof."""
    sizes = np.abs(envelope.entries).max(axis=0)
    needed, values = propagation.switches(envelope.integer[envelope.columns] & (sizes > LARGE * rows))
    caps = np.maximum(1.01 * needed, rows)
    unproven = bool(restrict) & (np.minimum(caps, sizes) > HUGE * rows)
    caps = np.where(unproven, HUGE / 100 * rows, caps)
    return np.where(caps < sizes, caps, np.inf), np.where(caps < sizes, values, 0.0), bool(unproven.any())
