"""What single rows say about their columns, and what fixed columns say about their rows."""

from dataclasses import replace

import numpy as np

from ...arrays import Bools
from ..tolerances import Tolerances
from .envelope import Envelope


def with_implications(envelope: Envelope) -> Envelope:
    """With the integers, integers' bounds and fixed values that are written as rows. Those rows must stay."""
    integer = envelope.integer | _implied_integers(envelope)
    rows, columns, (entries, greatest) = envelope.rows, envelope.columns, envelope.entries
    equation = (envelope.row_lower[0] == envelope.row_upper[1])[rows]
    used = _alone(envelope) & envelope.own & (entries == greatest) & (integer[columns] | equation)
    ends = np.array([envelope.row_lower[:, rows[used]], envelope.row_upper[:, rows[used]]]) / entries[used]
    ends = np.where(entries[used] > 0, ends, ends[::-1, ::-1])
    lower, upper = envelope.lower.copy(), envelope.upper.copy()
    np.maximum.at(lower.T, columns[used], ends[0].T)
    np.minimum.at(upper.T, columns[used], ends[1].T)
    lower = np.where(integer, np.ceil(lower - Tolerances.integrality), lower)
    upper = np.where(integer, np.floor(upper + Tolerances.integrality), upper)
    return replace(envelope, integer=integer, lower=lower, upper=upper)


def _alone(envelope: Envelope) -> Bools:
    """The entries that are the only ones of their rows."""
    return np.asarray(np.bincount(envelope.rows)[envelope.rows] == 1)


def _implied_integers(envelope: Envelope) -> Bools:
    """The continuous columns that an equation ties to integers, such as ``off`` in ``on + off == 1``."""
    rows, (entries, greatest), (sides, _) = envelope.rows, envelope.entries, envelope.row_lower
    continuous = ~envelope.integer[envelope.columns]
    sizes = np.bincount(rows, np.abs(entries) * continuous, len(sides))
    unlike = (entries != greatest) | (np.abs(entries) != sizes[rows])
    tying = (np.bincount(rows, continuous, len(sides)) == 1) & (np.bincount(rows, unlike, len(sides)) == 0)
    tying &= (sides == envelope.row_upper[1]) & ((sides == 0) | (np.abs(sides) == sizes))
    return np.bincount(envelope.columns, tying[rows] & envelope.binding & ~_alone(envelope), len(envelope.integer)) > 0


def without_fixed(envelope: Envelope) -> tuple[Envelope, Bools]:
    """The envelope with the terms that are the same number everywhere moved to the sides, and their entries."""
    values = envelope.lower[0, envelope.columns]
    constant = (values == envelope.upper[1, envelope.columns]) & (envelope.entries[0] == envelope.entries[1])
    constant &= ~_alone(envelope)
    terms = envelope.entries[0, constant] * values[constant]
    shift, sizes = (
        np.bincount(envelope.rows[constant], each, envelope.row_lower.shape[1]) for each in (terms, abs(terms))
    )
    lower, upper = (
        np.where(np.abs(sides - shift) <= Tolerances.rounding * sizes, 0.0, sides - shift)
        for sides in (envelope.row_lower, envelope.row_upper)
    )
    return replace(envelope, row_lower=lower, row_upper=upper, entries=envelope.entries * ~constant), constant
