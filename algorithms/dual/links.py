"""What the bundles must agree on: as few numbers as determine their recourse.

Each is a multiplier in every bundle and a direction to branch in. So where the recourse sees many continuous columns
through few rows of T, those *tenders* stand in for the columns (Ahmed, Tawarmalani and Sahinidis, 2004).
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, eye_array

from ...engine.arrays import Bools, Floats, Ints, offsets
from ...engine.decomposition.bundles import Bundle, Bundles, Replies, Reply
from ...engine.decomposition.recourse import linking_columns
from ...engine.model import Program, Share
from ...engine.model.program import beside
from ...engine.parallel.clock import check_time

#: A row of T on the continuous columns, divided by its largest entry: pairs of a column and a coefficient.
Form = tuple[tuple[int, float], ...]


@dataclass(frozen=True, eq=False)
class Links:
    """``bundles`` have only their own nodes' costs, and each has copies of the links and then its own integers.

    Those integers have no multipliers. They are copies so that a node's box can bound them: its columns are the shared
    nodes', then the ``tenders``, then all bundles' integers, whose bounds are ``limits``.
    """

    bundles: Bundles
    tenders: csr_array
    limits: Floats
    #: The box's column for each copy, and whether it has a multiplier.
    columns: Ints
    priced: Bools
    #: Whether the last tender is the first stage's cost, which the columns without a link enter only through it.
    with_cost: bool

    @classmethod
    def of(cls, bundles: Bundles) -> "Links":
        """Collectively, from bundles that have a copy of every shared column."""
        layout, comm, (copied, tenders, with_cost) = bundles.layout, bundles.context.comm, _chosen(bundles)
        count, width = tenders.shape
        sizes, programs = np.zeros(layout.count, dtype=np.int64), {}
        for number, bundle in bundles.own.items():
            check_time()
            program, own = bundle.program, np.arange(len(bundle.program.cost)) >= len(bundle.path)
            kept, whole = copied[bundle.path], np.flatnonzero(own & program.integer)
            columns = np.concatenate((np.flatnonzero(kept), len(own) + np.arange(count), whole))
            # Each copy's column in the box; -1 for an integer of the bundle's own.
            places = np.concatenate((bundle.path[kept], width + np.arange(count), np.full(len(whole), -1)))
            program = _with_tenders(replace(program, cost=program.cost * own), tenders)
            programs[number], sizes[number] = (program, columns, places), len(columns)

        starts = offsets(comm.sum(sizes))
        table = np.zeros((3, starts[-1]))
        for number, (program, columns, places) in programs.items():
            table[:, starts[number] : starts[number + 1]] = places, program.lower[columns], program.upper[columns]
        table = comm.sum(table)
        priced = table[0] >= 0
        places = np.where(priced, table[0], width + count + np.cumsum(~priced) - 1).astype(np.int64)
        coupled, original = np.unique(places, return_inverse=True)
        other = copy(bundles)
        other.layout = replace(layout, coupled=coupled, starts=starts, original=original)
        other.own = {}
        for number, (program, columns, _) in programs.items():
            check_time()
            span = other.layout.span(number)
            other.own[number] = replace(bundles.own[number], program=program, columns=columns, span=span)
        return cls(other, tenders, table[1:, ~priced], places, priced, with_cost)

    def solutions(self, plain: Bundles, x: Floats, costs: Floats) -> Replies:
        """Collectively, what the last ``recourse`` of the ``plain`` bundles, at ``x``, comes to in the copies."""
        responses = {bundle.assembly: (number, bundle.response) for number, bundle in plain.own.items()}

        def solution(bundle: Bundle) -> Reply:
            number, response = responses[bundle.assembly]
            return Reply(costs[number], point=np.concatenate((x[bundle.path], response, tenders))[bundle.columns])

        tenders = self.tenders @ x
        return self.bundles.ask(solution, np.isfinite(costs))


def _chosen(bundles: Bundles) -> tuple[Bools, csr_array, bool]:
    """Collectively, the shared columns that are links, the tenders, and whether the last of them is the cost."""
    first, comm = bundles.shared, bundles.context.comm
    width, copied, forms = len(first.cost), np.ones(len(first.cost), dtype=bool), list[Form]()
    if bundles.share.tree.stage_count == 2:
        used = np.isin(np.arange(width), linking_columns(bundles.share, comm)) & ~first.integer
        forms = sorted(set().union(*comm.collect(_forms(bundles.share, used))))
        copied, forms = (first.integer, forms) if len(forms) < used.sum() else (first.integer | used, [])
    if with_cost := bool(first.cost[~copied].any()):
        forms.append(_form(np.flatnonzero(first.cost), first.cost[first.cost != 0]))
    rows = np.repeat(np.arange(len(forms)), np.array([len(form) for form in forms], dtype=np.int64))
    columns, values = np.reshape([entry for form in forms for entry in form], (-1, 2)).T
    return copied, csr_array((values, (rows, columns.astype(np.int64))), shape=(len(forms), width)), with_cost


def _forms(share: Share, used: Bools) -> set[Form]:
    """The different rows of T on this rank, until there are as many as columns."""
    forms: set[Form] = set()
    for block in share.blocks:
        template = block.template
        places = np.flatnonzero(np.isin(template.entry_columns, np.flatnonzero(used[: template.inherited])))
        if not len(places):
            continue
        ends = np.flatnonzero(np.diff(template.entry_rows[places])) + 1
        rows = np.split(template.entry_columns[places], ends)
        for entries in np.unique(block.compact(template.layout.matrix)[:, places], axis=0):
            for columns, values in zip(rows, np.split(entries, ends), strict=True):
                if values.any():
                    forms.add(_form(columns[values != 0], values[values != 0]))
                if len(forms) >= used.sum():
                    return forms
    return forms


def _form(columns: Ints, values: Floats) -> Form:
    return tuple(zip(columns.tolist(), (values / values[np.abs(values).argmax()]).tolist(), strict=True))


def _with_tenders(program: Program, tenders: csr_array) -> Program:
    count, width = tenders.shape
    if not count:
        return program
    rows = beside(tenders, csr_array((count, len(program.cost) - width)), csr_array(-eye_array(count)))
    return program.with_columns(np.zeros(count), -np.inf, np.inf).with_rows(rows, 0.0, 0.0)
