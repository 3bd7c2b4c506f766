"""``from_mpisppy``: a model module written for mpi-sppy, unchanged.

The objective is split among the nodes by its variables, so a node's ``cost_expression`` is never read.
"""

import dis
import gc
import math
import os
import warnings
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.core import value

from ...errors import InputError, warn
from ...model import Ints, Result, ScenarioProblem, Share
from ...model.listed import ListedSample
from ...model.probabilities import checked
from ...parallel.communicator import Communicator
from ..pyomo.compiler import Reading
from ..pyomo.families import Batch
from ..pyomo.names import Names, variables
from ..pyomo.outline import Outline
from ..pyomo.problem import BuiltProblem
from ..pyomo.solution import assign
from ..pyomo.staging import Staging
from ..user_code import blamed, collector_paused, import_file, import_named
from .options import set_up

#: Models are kept for ``scenario_denouement`` up to this many numbers in all (about 100 MB); others are built again.
KEPT_NUMBERS = 1_000_000


def from_mpisppy(
    module: Any, /, *, scenario_names: Iterable[str] | None = None, normalize: bool = False, **options: Any
) -> ScenarioProblem:
    """The problem of an mpi-sppy model module, given as a module, its name or its file.

    ``options`` are those that its ``inparser_adder`` declares, ``num_scens`` and ``branching_factors``, or keywords
    of its ``scenario_creator``. ``scenario_names`` is for a module without a ``scenario_names_creator``.
    """
    if isinstance(module, str | os.PathLike):
        module = _imported(os.fspath(module))
    file = getattr(module, "__file__", None)
    name = Path(file).stem if file else getattr(module, "__name__", "problem").rpartition(".")[2]
    if not (hasattr(module, "scenario_creator") or hasattr(module, "get_mpisppy_helper_object")):
        raise InputError(f"{name} has no scenario_creator, so it is not an mpi-sppy model. See from_pyomo.")
    return MpisppyProblem(name, *set_up(module, name, options, scenario_names), normalize)


def _imported(source: str) -> Any:
    for path in (Path(source).expanduser(), Path(f"{source}.py").expanduser()):
        if os.path.isfile(path):
            return import_file(path)
    if source.endswith(".py") or (module := import_named(source)) is None:
        raise InputError(f"Cannot find {source!r}. Give the path of a .py file, or the name of an importable module.")
    return module


class MpisppyProblem(BuiltProblem):
    """The tree and the probabilities are read from the models, and so are known only once those are built."""

    #: How many of the first stage's leading columns are in the root's ``nonant_list``, in mpi-sppy's order.
    nonant_count: int | None = None

    def __init__(self, name: str, module: Any, names: list[str], arguments: dict[str, Any], normalize: bool) -> None:
        super().__init__(name, len(names))
        self._module, self._names, self._arguments, self._normalize = module, names, arguments, normalize
        denouement = getattr(module, "scenario_denouement", None)
        self._denouement = None if _does_nothing(denouement) else denouement
        self._facts: dict[int, tuple[float, tuple[Hashable, ...], int]] = {}
        self._kept: dict[int, Any] = {}
        self._room = 0

    def scenario_name(self, scenario: int) -> str:
        return str(self._names[scenario])

    def model(self, scenario: int) -> Any:
        model = self._module.scenario_creator(self._names[scenario], **self._arguments)
        if self._kept and model is next(reversed(self._kept.values())):  # changed in place, so none can be kept
            self._kept, self._room = {}, 0
        return model

    def build(self, scenarios: Ints, comm: Communicator) -> Share:
        self._facts, self._kept, self._room = {}, {}, KEPT_NUMBERS if self._denouement else 0
        try:
            return super().build(scenarios, comm)
        finally:
            self._room = 0

    def shared(self, scenario: int, model: Any, reading: Reading) -> tuple[Names, ...]:
        nodes = getattr(model, "_mpisppy_node_list", None)
        if not nodes:
            raise InputError("its model has no _mpisppy_node_list. Call sputils.attach_root_node in scenario_creator.")
        columns, stages = reading.shape.template.columns, []
        for node in nodes:
            listed = (*node.nonant_vardata_list, *node.nonant_ef_suppl_vardata_list)
            if foreign := [var for var in listed if id(var) not in reading.position]:
                raise InputError(f"node {node.name} lists {foreign[0].name}, which is not a variable of this model.")
            stages.append(tuple(dict.fromkeys(columns[reading.position[id(var)]] for var in listed)))
        given = getattr(model, "_mpisppy_probability", None)
        uniform = given is None or (isinstance(given, str) and given == "uniform")
        probability = 1 / self.scenario_count if uniform else float(value(given))
        nonants = len(set(map(id, nodes[0].nonant_vardata_list)))
        self._facts[scenario] = probability, tuple(node.name for node in nodes[1:]), nonants
        self._room -= len(reading.values)
        if self._room > 0:
            self._kept[scenario] = model
        return tuple(stages)

    def stage(self, batches: list[Batch], comm: Communicator) -> Staging:
        facts = {scenario: fact for part in comm.collect(self._facts) for scenario, fact in part.items()}
        probabilities, paths, nonants = zip(*(facts[scenario] for scenario in range(len(facts))), strict=True)
        self.nonant_count = nonants[0]
        above: dict[Hashable, tuple[Hashable, ...]] = {}
        for scenario, path in enumerate(paths):
            for depth, node in enumerate(path):
                if above.setdefault(node, path[:depth]) != path[:depth]:
                    raise InputError(
                        f"{self.place(scenario)}: its node {node} has another parent elsewhere. Rename it."
                    )
        if all(paths) and len(set(paths) - set(above.values())) == len(paths):  # the module lists the leaves too
            paths = tuple(path[:-1] for path in paths)
        with warnings.catch_warnings(action=None if comm.rank == 0 else "ignore"):
            weights = checked(np.array(probabilities), f"{self.name}, _mpisppy_probability", self._normalize)
        self._outline = Outline(weights, list(map(str, self._names)), paths)
        return Staging(batches, self._outline.tree, comm, by_position=True)

    def inputs(self) -> object:
        return list(map(str, self._names))

    def drawn(self, size: int, seed: int) -> ScenarioProblem:
        return ListedSample(self)

    def penalties(self) -> dict[str, float]:
        """The penalty of progressive hedging that the module's ``_rho_setter`` gives the first scenario's columns."""
        setter = getattr(self._module, "_rho_setter", None)
        if setter is None:
            return {}
        try:
            with blamed("_rho_setter"):
                model = self._kept[0] if 0 in self._kept else self.model(0)
                names = {id(var): name for name, var in zip(*variables(model), strict=True)}
                given = {
                    names[key if isinstance(key, int) else id(key)]: float(value(rho)) for key, rho in setter(model)
                }
        except InputError as error:
            warn(f"{error}. Penalties are chosen without it.")
            return {}
        return {name: rho for name, rho in given.items() if 0 < rho < math.inf}

    def finish(self, result: Result, comm: Communicator) -> Result:
        """Call ``scenario_denouement`` on each of this rank's scenarios, with its decisions on its model."""
        kept = self._kept.copy()
        self._kept.clear()  # in place, for the problem of which this is a snapshot
        if self._denouement is None or result._lookup is None or self._staging is None:
            return result
        if len(set(map(id, kept.values()))) < len(kept):  # the module changes one model again and again
            kept = {}
        with collector_paused():
            for scenario in comm.portion(self.scenario_count).tolist():
                decisions, aliases = result.decisions(scenario), self._staging.aliases(scenario)
                try:
                    with blamed(f"{self.place(scenario)}, scenario_denouement"):
                        if (model := kept.pop(scenario, None)) is None:
                            self.prepare(model := self.model(scenario), self.scenario_name(scenario))
                        assign(model, {name: decisions[alias] for name, alias in aliases.items()})
                        self._denouement(comm.rank, self._names[scenario], model)
                except InputError as error:  # the result is worth more than the report on it
                    warn(f"{str(error).rstrip('.')}. It is not called again.")
                    break
                del model
                gc.collect(0)
        return result


def _does_nothing(function: Any) -> bool:
    """Whether a function's body is ``pass``, as that of most modules' ``scenario_denouement`` is."""
    if not hasattr(function, "__code__"):
        return function is None
    idle = ("RESUME", "NOP", "LOAD_CONST", "RETURN_CONST", "RETURN_VALUE")
    return all(step.opname in idle for step in dis.get_instructions(function))
