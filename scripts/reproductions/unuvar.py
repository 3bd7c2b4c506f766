"""Unuvar (2012)

New Results for Optimization in Stochastic Networks. Chapter 2 (network design), chapter 3 (irrigation) and chapter 4
(reservoirs in series).
"""

from typing import Any

import hedgerow
from hedgerow.algorithms.chance.periods.rules import maximal_patterns
from hedgerow.problems import irrigation, power_network, reservoirs

from .sheet import Sheet

#: Table 2.3, and the arcs of the five-node example.
FIVE_NODES = (
    ((5, 10, 15), (0.2, 0.6, 0.2)),
    ((3, 6, 9), (0.3, 0.4, 0.3)),
    ((4, 8, 12), (0.2, 0.6, 0.2)),
    ((3, 6, 9), (0.3, 0.6, 0.1)),
    ((5, 10, 15), (0.1, 0.8, 0.1)),
)
FIVE_ARCS = ((1, 2), (2, 3), (2, 4), (2, 5), (4, 5))
#: Table 3.1: a capacity, and its printed lower, Hunter and cherry tree bounds.
TABLE_3_1 = (
    (180.0, "0.973505", "14.45638", "12.345356"),
    (158.8, "0.879283", "3.664441", "3.5678921"),
    (153.4, "0.890781", "1.708109", "1.684544"),
    (151.4, "0.895541", "0.919803", "0.91789"),
)
HEADER = ("Quantity", "Printed", "Computed", "Reason for the difference")


def reproduce(sheet: Sheet) -> None:
    networks(sheet)
    dry_days(sheet)
    reservoirs_in_series(sheet)


def small_network(tables: Any, arcs: Any = ()) -> Any:
    demands = ({"values": values, "probabilities": masses} for values, masses in tables)
    nodes = [{"name": name, "cost": 1, "demand": demand} for name, demand in enumerate(demands, 1)]
    return hedgerow.network_design(nodes, [{"ends": ends, "cost": 1} for ends in arcs], reliability=0.8)


def networks(sheet: Sheet) -> None:
    five, uniform = small_network(FIVE_NODES, FIVE_ARCS), small_network([(range(1, 6), [0.2] * 5)] * 4)
    exact: Any = power_network.problem()
    printed: Any = power_network.problem(cdf="printed")
    first = power_network.problem(example=1, cdf="printed")
    kept, lifted = exact.inequalities().sets, uniform.efficient_points(sums=[(1, 2), (1, 3, 4), (2, 4)])
    safe, sampled = hedgerow.solve(exact), hedgerow.solve(exact, hedgerow.Sampled(size=400 if sheet.quick else None))
    rows = [
        ("5 nodes: inequalities of 31", "23", len(five.inequalities().sets), "Two disconnected sets were missed"),
        ("8 nodes: inequalities of 255", "161", len(kept), None),
        ("Those with node 2 or 5", "136", sum("2" in nodes or "5" in nodes for nodes in kept), "Misprint"),
        ("5 nodes: efficient points", "5", len(five.efficient_points()), "Two printed points are dominated"),
        ("Uniform example: network points", "4", len(lifted), "Lifting gives only some of them"),
        ("8 nodes: points, printed c.d.f.", "12", len(printed.efficient_points()), "The list is incomplete"),
        ("8 nodes: points, exact binomials", None, len(exact.efficient_points()), None),
        ("Example 1: cost", "1463", hedgerow.solve(first).objective, "Its fixed demands are not printed"),
        ("Example 2: cost, printed c.d.f.", "1233", hedgerow.solve(printed).objective, "Its point has F = 0.86"),
        ("Example 2: cost, exact binomials", None, safe.objective, None),
        ("Its true reliability", None, safe.reliability, None),
        ("Example 2: cost by sampled", None, sampled.objective, "It aims at the true constraint"),
        ("Its true reliability", None, sampled.reliability, None),
    ]
    sheet.table("Chapter 2: network design", HEADER, rows)
    levels = (0.8, 0.95) if sheet.quick else (0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)
    with sheet.figure("tradeoff", "Cost against true reliability") as figure:
        axes = figure.subplots()
        for method in ("dpr",) if sheet.quick else ("dpr", "sampled"):
            results = hedgerow.sweep(exact.at_level, levels, method).results
            points: Any = [(result.reliability, result.objective) for result in results]
            axes.plot(*zip(*points, strict=True), "o-", label=method)
        axes.set(xlabel="True reliability", ylabel="Cost")
        axes.legend()


def dry_days(sheet: Sheet) -> None:
    runs, total, pooled = (hedgerow.solve(irrigation.problem(model=model)) for model in ("3.2", "3.1", "3.7"))
    periods, (low, high) = hedgerow.Periods(irrigation.dry_chances, run=7), runs.details["bracket"]
    rows = [
        ("Model 3.2: capacity", "151.4", runs.objective, "The printed capacity is far from reliable"),
        ("Reliability at 151.4", "0.9", periods.probability(151.4).value, "The printed bounds are wrong"),
        ("Bracket from the bounds", None, f"{low:.3f} to {high:.3f}", None),
        ("Model 3.1: capacity", "at most 162", total.status.value, "A day is dry with probability 0.47 at best"),
        ("Model 3.1: highest reliability", None, total.details["highest_level"], None),
        ("Eq. 3.7: capacity", "162", pooled.objective, "A sum of 49 gammas is not 49 times one"),
    ]
    sheet.table("Chapter 3: irrigation", HEADER, rows)
    lines = []
    for capacity, *given in TABLE_3_1:
        bounds, value = periods.bounds(capacity), periods.probability(capacity).value
        lines.append((capacity, *given, bounds["lower"], bounds["cherry_lower"], value, bounds["upper"]))
    header = ("Printed lower", "Printed Hunter", "Printed cherry", "Hunter", "Cherry", "Exact", "Three moments")
    sheet.table("Table 3.1: bounds on the reliability", ("Capacity", *header), lines)


def reservoirs_in_series(sheet: Sheet) -> None:
    method = hedgerow.Hybrid(points=2048 if sheet.quick else None)
    patterns, runs = (hedgerow.solve(reservoirs.problem(reading=kind), method) for kind in ("patterns", "runs"))
    flat = "The optimum is flat, and the probabilities are simulated"
    rows = [
        ("Maximal patterns", "254", len(maximal_patterns(24, 8)), "254 is the count for 22 days"),
        ("Capacity 1", "15.06498", patterns.first_stage["capacity[1]"], flat),
        ("Capacity 2", "5.7687", patterns.first_stage["capacity[2]"], flat),
        ("Cost", "28.36617", patterns.objective, None),
        ("Reliability on fresh points", "0.9", patterns.reliability, None),
        ("Iterations", "78", patterns.iterations, None),
        ("Cost if only runs of 8 failures count", None, runs.objective, "The model of eq. 4.1, not that of Table 4.1"),
    ]
    sheet.table("Chapter 4: reservoirs in series", HEADER, rows)
