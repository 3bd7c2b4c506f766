"""What setting one binary to 1 forces, read off the rows by propagating bounds on integer columns."""

from collections.abc import Iterator

import numpy as np

from ...engine.arrays import Floats, Ints
from ...engine.model.program import Program, tiled

#: A conclusion is drawn only if it holds by this margin.
MARGIN = 1e-6
ROUNDS = 50


def implied_bounds(program: Program, probes: Ints) -> Iterator[tuple[Floats, Floats]]:
    """For each row of ``probes``, bounds that hold in every feasible point in which those columns are 1."""
    # Every finite side of a row becomes a row  a x <= side.
    sides = np.append(program.row_upper, -program.row_lower)
    entries, sides = tiled([[program.matrix], [-program.matrix]])[np.isfinite(sides)].tocoo(), sides[np.isfinite(sides)]
    entries.eliminate_zeros()
    rows, columns, values, integer = entries.row, entries.col, entries.data, program.integer[entries.col]
    for ones in probes:
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[ones] = 1.0
        for _ in range(ROUNDS):
            least = np.where(values > 0, lower[columns], upper[columns])
            slack = (sides - np.bincount(rows, values * least, minlength=len(sides)))[rows]
            usable = integer & np.isfinite(slack)
            limit = least[usable] + (np.maximum(slack[usable], 0) + MARGIN) / values[usable]
            rising, moved = values[usable] > 0, columns[usable]
            before = np.concatenate([lower, upper])
            np.minimum.at(upper, moved[rising], np.floor(limit[rising] + MARGIN))
            np.maximum.at(lower, moved[~rising], np.ceil(limit[~rising] - MARGIN))
            if np.array_equal(before, np.concatenate([lower, upper])):
                break
        yield lower, upper
