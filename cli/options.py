"""The options that several commands share: which problem, and how it is to be solved."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from inspect import signature
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

import hedgerow

from .. import problems
from ..engine.errors import InputError, closest, warn
from .parameters import Argument, Option, assignments, converted

Ranks = Annotated[int, Option("Start N ranks on this machine.", "N")]
_KINDS = "a built-in problem, an SMPS folder or file, a .py file or module, or a .toml spec"
_TABLES = (".csv", ".tsv", ".xlsx", ".xls")


@dataclass(frozen=True)
class Solving:
    method: Annotated[str, Option("auto, extensive, lshaped, nested, ph, dual, dpr, sampled, ...", "NAME")] = "auto"
    option: Annotated[list[str] | None, Option("An option of the method; repeatable.", "NAME=VALUE")] = None
    solver: Annotated[str, Option("The LP and MILP solver: highs, gurobi, cplex or xpress.", "NAME")] = "highs"
    gap: Annotated[
        float | None, Option("Relative gap to prove. Default 1e-6; 1e-4 for ph and with integers.", "GAP")
    ] = None
    ranks: Ranks = 1

    @contextmanager
    def chosen(self) -> Iterator[Any]:
        """The method with its options. Within the block, the solver is in use."""
        from ..algorithms.methods import method_named
        from ..engine.solvers.backends import using

        method, texts = method_named(self.method), assignments(self.option or (), "--option")
        if texts and self.method == "auto":
            raise InputError("--option sets an option of one method. Name that method with --method.")
        options = converted(texts, signature(type(method)).parameters, f"The method {self.method!r}", "option")
        with using(self.solver):
            yield replace(method, **options)


@dataclass(frozen=True)
class Source:
    source: Annotated[str, Argument(f"What to read: {_KINDS}.", "SOURCE")]
    set: Annotated[list[str] | None, Option("A setting of the problem; repeatable.", "NAME=VALUE")] = None
    sample: Annotated[int | None, Option("Use a sample of N scenarios.", "N")] = None
    seed: Annotated[int, Option("Decides the sample and all else that is drawn.", "S")] = 0
    maximize: Annotated[bool, Option("For SMPS files that do not state their sense.")] = False
    normalize: Annotated[bool, Option("Rescale probabilities to a sum of 1.")] = False

    def load(self, *settings: str) -> "hedgerow.Problem":
        """Collectively, the problem with these further settings, or its sample if one was asked for."""
        from ..engine.model.probabilities import NORMALIZE
        from ..engine.parallel.launch import communicator

        # For the rest of the command, since a problem reads its probabilities only when it is built.
        NORMALIZE.set(self.normalize)
        with communicator().guard():
            problem = self._read(assignments([*(self.set or ()), *settings], "--set"))
        return problem if self.sample is None else problem.sample(self.sample, self.seed)

    def _read(self, texts: dict[str, Any]) -> "hedgerow.Problem":
        from ..engine.io.user_code import import_file, import_named

        path = Path(os.path.expanduser(self.source))
        suffix = path.suffix.lower() if os.path.isfile(path) else ""
        built_in = self.source.replace("_", "-") in problems.names()
        if self.source and os.path.exists(path) and not (built_in or suffix in (".py", ".toml", *_TABLES)):
            if texts:
                raise InputError(f"{self.source} is read as SMPS, which has no settings. Leave out --set.")
            return hedgerow.read_smps(path, maximize=self.maximize, normalize=self.normalize)
        module = None if built_in or suffix else import_named(self.source)
        if self.maximize and (built_in or module or suffix in (".py", ".toml")):
            raise InputError(f"--maximize is for SMPS files; {self.source} states its own sense. Leave it out.")
        if built_in:
            for own in (Path(self.source), Path(f"{self.source}.py")):
                if os.path.exists(own) and not os.path.exists(own / "result.json"):
                    warn(f"{self.source} is the built-in problem. For your own of that name, write ./{own}.")
            return self._call(problems.factory(self.source), texts)
        if module or suffix == ".py":
            return self._from_module(module or import_file(path), texts)
        if suffix in _TABLES:
            raise InputError(
                f"{path} is a table, and needs a model to go with it. Give a .py file whose function problem() "
                f"returns hedgerow.from_table(model, {path.name!r}, first_stage=[...])."
            )
        if suffix == ".toml":
            spec = {"reliability": signature(hedgerow.read_spec, eval_str=True).parameters["reliability"]}
            return hedgerow.read_spec(path, normalize=self.normalize, **converted(texts, spec, self.source, "setting"))
        nearby = [str(path.parent / name) for name in os.listdir(path.parent)] if os.path.isdir(path.parent) else []
        close = closest(self.source, [*problems.names(), *nearby], cutoff=0.7)  # paths have their folder in common
        hint = f" Did you mean {close!r}?" * bool(close)
        raise InputError(
            f"Cannot find {self.source!r}.{hint} SOURCE is {_KINDS}; 'hedgerow problems' lists the built-in ones."
        )

    def _from_module(self, module: ModuleType, texts: dict[str, Any]) -> "hedgerow.Problem":
        if callable(make := getattr(module, "problem", None)):
            return self._call(make, texts)
        if not (hasattr(module, "scenario_creator") or hasattr(module, "get_mpisppy_helper_object")):
            raise InputError(
                f"{self.source} defines neither a function problem(**settings), which returns a Hedgerow problem, "
                "nor mpi-sppy's scenario_creator. Add one of them."
            )
        if "normalize" in texts:
            raise InputError("--set cannot give normalize to an mpi-sppy module. Write --normalize.")
        return hedgerow.from_mpisppy(module, **texts)

    def _call(self, make: Callable[..., Any], texts: dict[str, str]) -> "hedgerow.Problem":
        from ..engine.io.user_code import blamed

        try:
            parameters = signature(make, eval_str=True).parameters
        except (NameError, AttributeError, SyntaxError, TypeError):  # annotations that only a type checker can read
            parameters = signature(make).parameters
        settings = converted(texts, parameters, self.source, "setting")
        try:
            with blamed(self.source):
                problem = make(**settings)
        except InputError as error:
            if isinstance(cause := error.__cause__, InputError) and str(cause).startswith(self.source):
                raise cause from None  # it names the source already
            raise
        if not isinstance(problem, hedgerow.Problem):
            raise InputError(
                f"{self.source}: problem() returned {type(problem).__name__}, not a Hedgerow problem. "
                "Return what hedgerow.from_pyomo or hedgerow.from_table gives."
            )
        if problem.name == hedgerow.Problem.name:
            problem.name = Path(self.source).name.removesuffix(".py")
        return problem
