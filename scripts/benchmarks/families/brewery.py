"""A brewery's calendar: capacitated lot sizing on two levels, with setups fixed before the orders are known.

Beer is in hectolitres. The calendar, the extra shifts and the opening stock come first; the lots follow the orders.
"""

from itertools import product

import numpy as np

from .model import Floats, Model, Term
from .noise import persistent

#: For kegs and for bottles: the share of a beer's sales, the line's hours for a hectolitre, and the price.
FORMATS = ((0.4, 0.05, 90), (0.6, 0.09, 130))
#: The hours that the brewhouse takes for a hectolitre, and that a setup takes there or on the packing line.
BREWING, SETUP = 0.06, 4
#: The share of the beer in a tank that is still fit to sell a week later, and of the late orders that still stand.
KEEPING, WAITING = 0.98, 0.7


def brewery(rng: np.random.Generator, beers: int = 3, weeks: int = 6, scenarios: int = 50) -> Model:
    """A brew can be packed from the next week on. All beers share the brewhouse, the tanks and one packing line."""
    m, mean = Model(scenarios), rng.uniform(80, 300, beers)
    # Item 0 of a beer is its brew, and the others are its formats.
    pace = (BREWING, *(hours for _, hours, _ in FORMATS))
    items = list(product(range(beers), range(len(pace))))
    charge = {(b, k): rng.uniform(150, 450) * (1 if k else 2) for b, k in items}
    setups = {(b, k, t): m.binary(f"setup{b}_{k}_{t}", charge[b, k]) for b, k in items for t in range(weeks)}
    opening = {(b, k): m.column(f"opening{b}_{k}", 55 if k else 35) for b, k in items}
    shifts = [m.column(f"shift{t}", 60, 24) for t in range(weeks)]
    m.row("cellar", [(column, 1) for column in opening.values()], "L", 2 * mean.sum())

    m.begin_recourse()
    orders, yields = _trade(rng, scenarios, mean, weeks), np.round(rng.uniform(0.88, 0.96, (beers, scenarios)), 3)
    packing = sum(share * hours for share, hours, _ in FORMATS)
    brewhouse, line = 2 * BREWING * mean.sum() + SETUP * beers / 2, 1.4 * packing * mean.sum() + SETUP * beers
    lots = {key: m.column("lot{}_{}_{}".format(*key), 8 if key[1] else 25) for key in setups}
    held = {key: m.column("held{}_{}_{}".format(*key), 2.5 if key[1] else 1) for key in setups}
    late = {(b, k, t): m.column(f"late{b}_{k}_{t}", _lateness(k, t == weeks - 1)) for b, k, t in setups if k}
    for (b, k, t), lot in lots.items():
        name, before = f"{b}_{k}_{t}", held.get((b, k, t - 1), opening[b, k])
        most = ((line + 24 if k else brewhouse) - SETUP) / pace[k]
        m.row(f"run{name}", [(lot, 1), (setups[b, k, t], -most)], "L")
        terms: list[Term] = [(before, 1 if k else KEEPING), (held[b, k, t], -1)]
        if k:
            terms += [(lot, 1), (late[b, k, t], 1), *([(late[b, k, t - 1], -WAITING)] if t else [])]
            m.row(f"orders{name}", terms, "E", FORMATS[k - 1][0] * orders[:, b, k - 1, t])
        else:
            terms += [(lots[b, packed, t], -1) for packed in range(1, len(pace))]
            m.row(f"tank{name}", [*terms, *([(lots[b, 0, t - 1], yields[b])] if t else [])], "E")
    for t in range(weeks):
        busy = {(b, k): [(lots[b, k, t], pace[k]), (setups[b, k, t], SETUP)] for b, k in items}
        m.row(f"brewhouse{t}", [term for b, k in items if not k for term in busy[b, k]], "L", brewhouse)
        m.row(f"line{t}", [*(term for b, k in items if k for term in busy[b, k]), (shifts[t], -1)], "L", line)
        m.row(f"tanks{t}", [(beer[b, 0, t], 1) for beer in (lots, held) for b in range(beers)], "L", 3.5 * mean.sum())
    return m


def _lateness(item: int, last: bool) -> float:
    """A late order costs a discount, and its price if it lapses, as all do after the last week."""
    return FORMATS[item - 1][2] * (1 if last else 1.1 - WAITING)


def _trade(rng: np.random.Generator, scenarios: int, mean: Floats, weeks: int) -> Floats:
    """By scenario, beer, format and week, what the beer would sell if all formats did as well as this one."""
    season = 1 + 0.25 * np.sin(np.pi * np.arange(weeks) / weeks)
    weather = persistent(rng, (scenarios, 1, 1, weeks), 0.6)
    taste = persistent(rng, (scenarios, len(mean), len(FORMATS), weeks), 0.5)
    return mean[:, None, None] * season * np.exp(0.15 * weather + 0.25 * taste)
