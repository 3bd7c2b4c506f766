"""Hiring, cross-training and rosters of nurses in a group of hospitals: a wide first stage, tied by equations.

Nurses are counted in full-time posts, and money in a month's pay. Workload and absence are random.
"""

from itertools import product

import numpy as np

from .model import Model, Term
from .noise import persistent

#: Each shift's pay, and its share of the workload: day, evening and night in the week, then at the weekend.
PAY, WORKLOAD = (1.0, 1.1, 1.25, 1.2, 1.3, 1.45), (0.34, 0.24, 0.17, 0.1, 0.08, 0.07)
NIGHTS = (2, 5)
#: The share of nurses who stay for another month.
STAYING = 0.98

#: For a hospital, a team and a month, the posts on each shift.
Rosters = dict[tuple[int, int, int], list[str]]


def staffing(
    rng: np.random.Generator, hospitals: int = 4, wards: int = 4, months: int = 6, scenarios: int = 60
) -> Model:
    """Each ward has two teams: team ``w`` works only there, and team ``wards + w`` can cover the next ward too."""
    m, usual = Model(scenarios), rng.uniform(40, 140, (hospitals, wards))
    rosters = _plan(m, rng, usual.tolist(), months)

    m.begin_recourse()
    season = 1 + 0.15 * np.sin(2 * np.pi * (np.arange(months) / 12 + rng.random((wards, 1))))
    epidemic = persistent(rng, (scenarios, 1, 1, months), 0.6)
    busy = np.exp(0.06 * epidemic + 0.15 * persistent(rng, (scenarios, hospitals, wards, months), 0.5))
    need = (usual[..., None] * season * busy)[..., None] * WORKLOAD
    need *= np.exp(0.12 * rng.normal(size=need.shape))
    present = np.round(1 - 0.06 * np.exp(0.3 * epidemic + 0.3 * rng.normal(size=busy.shape)), 3)
    for t in range(months):
        agency: list[list[Term]] = [[] for _ in PAY]
        for h in range(hospitals):
            overtime: list[list[Term]] = [[] for _ in range(wards)]
            for k, pay in enumerate(PAY):
                lent = [m.column(f"lent{h}_{w}_{t}_{k}", 0.02) for w in range(wards)]
                for w in range(wards):
                    name, share = f"{h}_{w}_{t}_{k}", present[:, h, w, t]
                    own, flexible = rosters[h, w, t][k], rosters[h, wards + w, t][k]
                    extra, hired = m.column(f"over{name}", 1.6 * pay), m.column(f"agency{name}", 2.2 * pay)
                    cover: list[Term] = [(own, share), (flexible, share), (lent[w], -1), (lent[w - 1], 0.9)]
                    cover += [(extra, 1), (hired, 0.85), (m.column(f"short{name}", 8), 1)]
                    m.row(f"need{name}", cover, "G", need[:, h, w, t, k])
                    m.row(f"lend{name}", [(lent[w], 1), (flexible, -share)], "L")
                    overtime[w] += [(extra, 1), (own, -0.05), (flexible, -0.05)]
                    agency[k].append((hired, 1))
            for w, terms in enumerate(overtime):
                m.row(f"overtime{h}_{w}_{t}", terms, "L")
        for k, terms in enumerate(agency):
            m.row(f"pool{t}_{k}", terms, "L", 0.04 * usual.sum() * WORKLOAD[k])
    return m


def _plan(m: Model, rng: np.random.Generator, usual: list[list[float]], months: int) -> Rosters:
    """The first stage. Nurses are hired into a ward's own team, and trained from there for its flexible one."""
    rosters: Rosters = {}
    for (h, posts), t in product(enumerate(usual), range(months)):
        wards = len(posts)
        hired = [m.column(f"hire{h}_{w}_{t}", rng.uniform(0.4, 0.8)) for w in range(wards)]
        trained = [m.column(f"train{h}_{w}_{t}", rng.uniform(0.2, 0.4)) for w in range(wards)]
        for team in range(2 * wards):
            name, (flexible, w) = f"{h}_{team}_{t}", divmod(team, wards)
            grade = rng.uniform(0.99, 1.01) + 0.04 * flexible
            rosters[h, team, t] = roster = [m.column(f"post{name}_{k}", grade * pay) for k, pay in enumerate(PAY)]
            terms: list[Term] = [*((post, 1) for post in roster), (m.column(f"release{name}", 1.5), 1)]
            terms += [(trained[w], -1)] if flexible else [(trained[w], 1), (hired[w], -1)]
            terms += [(post, -STAYING) for post in rosters.get((h, team, t - 1), [])]
            m.row(f"staff{name}", terms, "E", 0 if t else posts[w] * (0.15 if flexible else 0.85))
            m.row(f"nights{name}", [(post, (k in NIGHTS) - 0.3) for k, post in enumerate(roster)], "L")
        m.row(f"recruits{h}_{t}", [(column, 1) for column in hired], "L", 0.08 * sum(posts))
        m.row(f"course{h}_{t}", [(column, 1) for column in trained], "L", 0.04 * sum(posts))
    return rosters
