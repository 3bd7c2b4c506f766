"""The automatic choice of a method for a scenario problem.

Structure and size give a first choice. If that is a decomposition, it is timed as it runs (``review``) against a
prediction for the extensive form (``forecast``), which takes over where it is clearly ahead (``handover``).
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from ...engine.decomposition.method import ScenarioMethod
from ...engine.model import Problem, Share, Structure, counted, scenario_problem_for
from ...engine.parallel.communicator import Communicator
from ...engine.run.method import Context, Method, Search
from ..extensive import fits
from ..methods import Chosen, method_named
from .handover import HandOver

# Sizes count the coefficients of the extensive form.
#: Up to these, it is solved before a decomposition is under way: with integers, and without.
SMALL_INTEGER, SMALL = 5_000, 20_000
#: Up to this, it also beats a decomposition that is at a disadvantage.
LARGE = 2_000_000
#: With fewer scenarios there is little to take apart, and to time even one would cost a large part of the whole.
FEW_SCENARIOS = 4
#: With a solver for its subproblems, dual decomposition is ahead from this many scenarios. Its tree and its multipliers
#: grow with the first stage, which may have this many columns.
DUAL_SCENARIOS, DUAL_COLUMNS = 500, 50
#: With integer recourse, the L-shaped tree has too many points to solve beyond this many integers.
MANY_INTEGERS = 50


@dataclass(frozen=True)
class Auto(Method):
    """Pick the extensive form or one of the decompositions, say why, and change if it lags."""

    name = "auto"

    def start(self, problem: Problem, context: Context) -> Search:
        chosen = choose(scenario_problem_for(problem, self.name).load(context.comm), context.comm)
        if chosen.method != "extensive":
            instance = cast(ScenarioMethod, method_named(chosen.method)).instance(problem, context)
            if context.comm.announce(fits(instance.size)):
                context.say(chosen.line)
                return HandOver(instance, chosen.method)
        return chosen.start(problem, context)


def choose(share: Share, comm: Communicator) -> Chosen:
    """Collectively, the first method for a loaded problem. It is the same on any number of ranks."""
    structure, scenarios = Structure.of(share, comm), share.tree.scenario_count
    size = structure.size(np.bincount(share.tree.stage))
    whole, integer = f"{size:,} coefficients in all", any(structure.integers)
    if size <= (SMALL_INTEGER if integer else SMALL):
        return Chosen("extensive", f"the problem is small, with {whole}")
    if scenarios == 1 or (scenarios < FEW_SCENARIOS and size <= LARGE):
        return Chosen("extensive", f"with {counted(scenarios, 'scenario')} there is little to decompose")
    if integer:
        return _with_integers(share, comm, structure, size)
    if size <= LARGE and any(structure.quadratic[1:] if structure.stages == 2 else structure.quadratic):
        return Chosen("extensive", f"quadratic costs and {whole} suit one interior-point solve")
    method = "lshaped" if structure.stages == 2 else "nested"
    return Chosen(method, f"{structure.stages} continuous stages, with {whole}")


def _with_integers(share: Share, comm: Communicator, structure: Structure, size: int) -> Chosen:
    from ...engine.decomposition.recourse import non_binary_link

    first, recourse = structure.integers[0], any(structure.integers[1:])
    if structure.stages > 2:
        obstacle = f"no decomposition soon closes the gap for integers in {structure.stages} stages"
    elif recourse and non_binary_link(share, comm) is not None:
        if reason := _suits_dual(share, comm, structure):
            return Chosen("dual", f"integer recourse after a first stage that is not binary, with {reason}")
        obstacle = "no decomposition soon closes the gap for this integer recourse and a first stage that is not binary"
    elif first > MANY_INTEGERS and recourse:
        obstacle = f"{first:,} first-stage integers are too many for the L-shaped tree"
    else:
        kind = "a binary first stage with integer" if recourse else "an integer first stage with continuous"
        return Chosen("lshaped", f"{kind} recourse, and {size:,} coefficients in all")
    if size <= LARGE:
        return Chosen("extensive", obstacle)
    return Chosen("ph", f"{obstacle}, and {size:,} coefficients are too many for one integer program")


def _suits_dual(share: Share, comm: Communicator, structure: Structure) -> str:
    """Why dual decomposition should be ahead of the extensive form, if it should."""
    from ..dual.listing import Listing

    if any(structure.quadratic):
        return ""
    if Listing.of(share, structure, comm) is not None:
        return "few enough solutions to list"
    many = share.tree.scenario_count >= DUAL_SCENARIOS and structure.columns[0] <= DUAL_COLUMNS
    return f"{share.tree.scenario_count:,} scenarios" if many else ""
