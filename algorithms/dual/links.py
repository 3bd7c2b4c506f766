"""What the bundles must agree on: as few numbers as determine their recourse.

Each is a multiplier in every bundle and a direction to branch in. So where the recourse sees many continuous columns
through few rows of T, those *tenders* stand in for the columns (Ahmed, Tawarmalani and Sahinidis, 2004).
"""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array

from ...engine.arrays import Bools, Floats, Ints
from ...engine.decomposition.bundles import Bundles
from ...engine.decomposition.recourse import linking_columns
from ...engine.model import Program, Share
from ...engine.model.program import beside

#: A row of T on the continuous columns, divided by its largest entry: pairs of a column and a coefficient.
Form = tuple[tuple[int, float], ...]


def linked(bundles: Bundles) -> tuple[Bundles, Ints, csr_array]:
    """Collectively, bundles whose copies are the links and whose costs are their own nodes' alone.

    Also returns the master's column for each link, and the tenders. The last of these is the first stage's cost: a
    bundle that paid nothing for the columns without a link could take any values of them.
    """
    first, layout, comm = bundles.shared, bundles.layout, bundles.context.comm
    width, copied, forms = len(first.cost), np.ones(len(first.cost), dtype=bool), list[Form]()
    if bundles.share.tree.stage_count == 2:
        used = np.isin(np.arange(width), linking_columns(bundles.share, comm)) & ~first.integer
        forms = sorted(set().union(*comm.collect(_forms(bundles.share, used))))
        copied, forms = (first.integer, forms) if len(forms) < used.sum() else (first.integer | used, [])
        if first.cost[~copied].any():
            forms.append(_form(np.flatnonzero(first.cost), first.cost[first.cost != 0]))
    rows, entries = np.repeat(np.arange(len(forms)), list(map(len, forms))), np.reshape(sum(forms, ()), (-1, 2))
    tenders = csr_array((entries[:, 1], (rows, entries[:, 0].astype(np.int64))), shape=(len(forms), width))
    links = np.append(np.flatnonzero(copied), width + np.arange(len(forms)))

    other, count = copy(bundles), len(links)
    if not copied.all():
        starts, original = count * np.arange(layout.count + 1), np.tile(np.arange(count), layout.count)
        other.layout = replace(layout, coupled=links, starts=starts, original=original)
    other.own = {}
    for number, bundle in bundles.own.items():
        program, columns = bundle.program, bundle.columns
        program = replace(program, cost=np.where(np.arange(len(program.cost)) < len(bundle.path), 0.0, program.cost))
        if not copied.all():
            columns = np.where(links < width, links, links - width + len(program.cost))
            program = _with_tenders(program, tenders)
        other.own[number] = replace(bundle, program=program, columns=columns, span=other.layout.span(number))
    return other, links, tenders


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
    rows = beside(tenders, csr_array((count, len(program.cost) - width)), csr_array(-eye_array(count)))
    return program.with_columns(np.zeros(count), -np.inf, np.inf).with_rows(rows, 0.0, 0.0)
