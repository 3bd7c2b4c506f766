"""A network design from plain tables, whether they come from Python or from a spec."""

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise
from numbers import Real
from typing import Any, get_args

import numpy as np

from ....engine.errors import InputError, did_you_mean
from ..discrete.marginals import MAX_CELLS, Marginal, Marginals
from ..discrete.scenarios import Scenarios
from ..grid import Discrete
from ..randomness import checked_level
from .fields import Fields, label, listed, number, numbers, shown
from .graph import Graph
from .model import Element, Network, SideConstraint
from .problem import Formulation, NetworkProblem

Tables = Iterable[Mapping[str, Any]]

#: SciPy's distributions that a spec may name: those that it tabulates quickly, whatever their parameters.
DISCRETE = (
    "bernoulli", "betabinom", "betanbinom", "binom", "boltzmann", "dlaplace", "geom", "logser", "nbinom",
    "planck", "poisson", "randint", "yulesimon", "zipf",
)  # fmt: skip
CONTINUOUS = (
    "beta", "chi2", "expon", "gamma", "genextreme", "gumbel_r", "halfnorm", "laplace", "logistic", "lognorm", "norm",
    "pareto", "rayleigh", "t", "triang", "truncnorm", "uniform", "weibull_min",
)  # fmt: skip

_SIZING = ("capacity", "cost", "min", "max")
_EXAMPLE = '{ values = [5, 10], probabilities = [0.4, 0.6] } or { distribution = "poisson", mu = 8 }'


def network_design(
    nodes: Tables,
    arcs: Tables = (),
    *,
    reliability: float,
    constraints: Tables = (),
    scenarios: Tables = (),
    formulation: Formulation = "auto",
    normalize: bool = False,
    name: str = "network",
) -> NetworkProblem:
    """The cheapest node and arc capacities with which all demands can be served with probability ``reliability``.

    Each node, arc, side constraint and scenario is a dictionary with the keys of the TOML spec. A node's ``demand``
    may also be a frozen SciPy distribution. ``formulation`` chooses between the Gale-Hoffman ``inequalities`` and the
    equivalent ``flow`` model.
    """
    level = checked_level(reliability, f"{name}: the reliability")
    if formulation not in get_args(Formulation):
        raise InputError(f"{name}: the formulation must be auto, inequalities or flow, not {shown(formulation)}.")
    node_fields = _tables(nodes, name, "node", ("name", "demand", *_SIZING))
    if not node_fields:
        raise InputError(f"{name} has no nodes. Add a [[node]] with a name, a cost and a demand.")
    positions: dict[str, int] = {}
    elements = [_element(node, label(node.get("name"), f"{node.place}: name"), positions) for node in node_fields]
    sites, ends = dict(positions), []
    for arc in _tables(arcs, name, "arc", ("ends", "name", *_SIZING)):
        pair = arc.items("ends")
        if len(pair) != 2:
            raise InputError(f'{arc.place}: ends must name two nodes, as in ["north", "south"].')
        ends.append([_find(end, sites, arc.place, "node") for end in pair])
        if ends[-1][0] == ends[-1][1]:
            raise InputError(f"{arc.place} has both ends at {shown(pair[0])}. Join two different nodes.")
        if "capacity" not in arc and "cost" not in arc:
            raise InputError(f"{arc.place} can carry nothing. Give it a capacity, a cost for adding some, or both.")
        title = "-".join(elements[end].name for end in ends[-1])
        if "name" in arc:
            title = label(arc.get("name"), f"{arc.place}: name")
        elif title in positions:
            title = f"{title}#{len(ends)}"
        elements.append(_element(arc, title, positions))
    sides = [_side(row, positions) for row in _tables(constraints, name, "constraint", ("terms", "min", "max", "name"))]
    cases = _tables(scenarios, name, "scenario", ("demand", "probability", "name"))
    demand = _joint(cases, node_fields, sites, name, normalize) if cases else _independent(node_fields, name, normalize)
    graph = Graph(len(sites), np.array(ends, dtype=np.int64).reshape(-1, 2))
    return NetworkProblem(Network(graph, tuple(elements), tuple(sides)), demand, level, name, formulation)


def _tables(given: object, name: str, kind: str, keys: tuple[str, ...]) -> list[Fields]:
    if isinstance(given, Mapping):
        raise InputError(f"{name}: the {kind}s must be a list of tables. In a spec, head each with [[{kind}]].")
    found = []
    for position, table in enumerate(listed(given, f"{name}: the {kind}s"), 1):
        title = f" ({shown(table['name'])})" if isinstance(table, Mapping) and "name" in table else ""
        found.append(Fields(table, f"{name}, {kind} {position}{title}", keys))
    return found


def _find(given: object, positions: Mapping[str, int], place: str, kind: str) -> int:
    name = label(given, f"{place}: the name of a {kind}")
    if name not in positions:
        advice = did_you_mean(name, positions) or f" Use a name such as {next(iter(positions))!r}."
        raise InputError(f"{place}: there is no {kind} {name!r}.{advice}")
    return positions[name]


def _element(fields: Fields, name: str, positions: dict[str, int]) -> Element:
    if name in positions:
        raise InputError(f"{fields.place}: the name {name!r} is taken. Give each node and arc its own.")
    positions[name] = len(positions)
    built = fields.number("capacity", 0.0, least=0)
    lower, upper = max(built, fields.number("min", 0.0, least=0)), fields.number("max", math.inf, least=0)
    if upper < lower:
        raise InputError(
            f"{fields.place}: max is {upper:g}, below the {'capacity' if lower == built else 'min'} of {lower:g}. "
            "Both min and max count the whole capacity, with what is already built."
        )
    if "cost" not in fields:
        if lower > built or built < upper < math.inf:
            raise InputError(f"{fields.place} has a min or max but no cost, so it cannot grow. Give it a cost.")
        return Element(name, built, built, built)
    if not isinstance(fields.get("cost"), Mapping):
        return Element(name, built, lower, upper, (fields.number("cost"),))
    cost = Fields(fields.get("cost"), f"{fields.place}: cost", ("slopes", "breaks"))
    slopes, breaks = (
        [number(item, f"{cost.place}: {key}") for item in cost.items(key)] for key in ("slopes", "breaks")
    )
    if len(slopes) != len(breaks) + 1:
        raise InputError(f"{cost.place} needs one more slope than breaks, as in {{ slopes = [2, 3], breaks = [50] }}.")
    if any(after <= before for before, after in pairwise(breaks)):
        raise InputError(f"{cost.place}: the breaks must increase.")
    if any(after < before for before, after in pairwise(slopes)):
        raise InputError(f"{cost.place} is not convex. Each slope must be at least the one before it.")
    return Element(name, built, lower, upper, tuple(slopes), tuple(breaks))


def _by_name(fields: Fields, key: str, positions: Mapping[str, int], kind: str) -> dict[int, float]:
    table = fields.get(key)
    if not isinstance(table, Mapping):
        raise InputError(f"{fields.place}: {key} must give a number for each name, as in {{ north = 1, south = 2 }}.")
    return {
        _find(name, positions, fields.place, kind): number(value, f"{fields.place}: {key} of {shown(name)}")
        for name, value in table.items()
    }


def _side(fields: Fields, positions: Mapping[str, int]) -> SideConstraint:
    if "min" not in fields and "max" not in fields:
        raise InputError(f"{fields.place} limits nothing. Give it a min, a max, or both.")
    lower, upper = fields.number("min", -math.inf), fields.number("max", math.inf)
    if lower > upper:
        raise InputError(f"{fields.place}: min is {lower:g}, above the max of {upper:g}.")
    return SideConstraint(_by_name(fields, "terms", positions, "node or arc"), lower, upper)


def _joint(cases: list[Fields], nodes: list[Fields], sites: Mapping[str, int], name: str, normalize: bool) -> Discrete:
    if len(cases) * len(nodes) > MAX_CELLS:
        raise InputError(f"{name}: scenarios times nodes is over {MAX_CELLS:,}, which is the limit. Use fewer.")
    for node in nodes:
        if not isinstance(node.get("demand", 0.0), Real):
            raise InputError(f"{node.place}: with scenarios, demand must be the number for those that leave it out.")
    outcomes = np.tile([node.number("demand", 0.0) for node in nodes], (len(cases), 1))
    for case, row in zip(cases, outcomes, strict=True):
        demands = _by_name(case, "demand", sites, "node")
        row[list(demands)] = list(demands.values())
    weighted = any("probability" in case for case in cases)
    return Scenarios.of(outcomes, [case.number("probability") for case in cases] if weighted else None, name, normalize)


def _independent(nodes: list[Fields], name: str, normalize: bool) -> Discrete:
    parts, total = [], 0
    for node in nodes:
        parts.append(_demand(node.get("demand", 0.0), f"{node.place}: demand", normalize))
        if (total := total + len(parts[-1].values)) > MAX_CELLS // 10:
            raise InputError(f"{name}: the demands have over {MAX_CELLS // 10:,} values in all, which is the limit.")
    return Marginals(parts)


def _demand(given: Any, place: str, normalize: bool) -> Marginal:
    if isinstance(given, Real):
        return Marginal.table([number(given, place)], [1.0], place)
    if hasattr(given, "pmf"):
        return Marginal.scipy(given, place)
    if hasattr(given, "pdf"):
        raise InputError(f"{place} is continuous. Give it by name with a step, as in {_continuous('norm')}.")
    if not isinstance(given, Mapping):
        raise InputError(f"{place} must be a number, or a table such as {_EXAMPLE}; it is {shown(given)}.")
    if "distribution" in given:
        return _named(given, place)
    table = Fields(given, place, ("values", "probabilities", "distribution"))
    values = numbers(table.items("values"), f"{place}: a value")
    masses = numbers(table.items("probabilities"), f"{place}: a probability")
    return Marginal.table(values, masses, place, normalize)


def _named(given: Mapping[str, Any], place: str) -> Marginal:
    """A discrete distribution takes the values loc + step k. A continuous one is rounded up to multiples of step."""
    from scipy import stats

    name = label(given["distribution"], f"{place}: distribution")
    if name not in (*DISCRETE, *CONTINUOUS):
        common = {"normal": "norm", "binomial": "binom", "exponential": "expon"}.get(name.lower())
        close = f" Did you mean {common!r}?" if common else did_you_mean(name, (*DISCRETE, *CONTINUOUS))
        raise InputError(
            f"{place}: there is no distribution {name!r}.{close} Use one of {', '.join(DISCRETE + CONTINUOUS)}."
        )
    family = getattr(stats, name)
    discrete, shapes = name in DISCRETE, (family.shapes or "").replace(",", " ").split()
    fields = Fields(given, place, ("distribution", *shapes, "loc", "step", *(() if discrete else ("scale",))))
    if not discrete and "step" not in fields:
        raise InputError(f"{place} is continuous, so it needs a step to be rounded up to, as in {_continuous(name)}.")
    parameters = [fields.number(key) for key in shapes]
    start, step = fields.number("loc", 0.0), fields.number("step", 1.0)
    if step < 1e-9:
        raise InputError(f"{place}: step must be at least 1e-9, not {step:g}.")
    if not discrete:
        return Marginal.scipy(family(*parameters, loc=start, scale=fields.number("scale", 1.0)), place, step)
    counts = Marginal.scipy(family(*parameters), place)
    number(start + step * np.abs(counts.values).max(), f"{place}: the greatest value")
    return counts._replace(values=start + step * counts.values)


def _continuous(name: str) -> str:
    return f'{{ distribution = "{name}", loc = 50, scale = 10, step = 1 }}'
