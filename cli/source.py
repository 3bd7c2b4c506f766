"""SOURCE and its options: from a word on the command line to a problem."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from .. import problems
from ..engine.checks import warn
from ..engine.errors import InputError, closest
from .parameters import Argument, Option
from .settings import assignments, converted

if TYPE_CHECKING:
    from types import ModuleType

    from ..engine.model.problem import Problem

_KINDS = "a built-in problem, an SMPS folder or file, a .py file or module, or a .toml spec"
_TABLES = (".csv", ".tsv", ".xlsx", ".xls")


@dataclass(frozen=True)
class Source:
    """A command with a parameter of this type takes all of these from the command line."""

    source: Annotated[str, Argument(metavar="SOURCE", help=f"What to read: {_KINDS}.")]
    settings: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="A setting of the problem; repeatable.")
    ] = None
    sample: Annotated[int | None, Option("--sample", metavar="N", help="Use a sample of N scenarios.")] = None
    seed: Annotated[int, Option("--seed", metavar="S", help="Decides the sample and all else that is drawn.")] = 0
    maximize: Annotated[bool, Option("--maximize", help="For SMPS files that do not state their sense.")] = False
    normalize: Annotated[bool, Option("--normalize", help="Rescale probabilities to a sum of 1.")] = False

    def load(self) -> "Problem":
        """Collectively, the problem, or its sample if one was asked for."""
        problem = self.whole()
        return problem if self.sample is None else problem.sample(self.sample, self.seed)

    def whole(self) -> "Problem":
        """Collectively, the problem, whatever ``--sample`` says."""
        from ..engine.model.probabilities import NORMALIZE
        from ..engine.parallel.launch import communicator

        # For the rest of the command, since a problem reads its probabilities only when it is built.
        NORMALIZE.set(self.normalize)
        with communicator().guard():
            return self._read()

    def _read(self) -> "Problem":
        from ..engine.io.user_code import import_file, import_named

        path, texts = Path(os.path.expanduser(self.source)), assignments(self.settings or (), "--set")
        suffix = path.suffix.lower() if os.path.isfile(path) else ""
        if self.source.replace("_", "-") in problems.names():
            self._warn_of_namesakes()
            return self._call(problems.factory(self.source), texts)
        if suffix == ".py":
            return self._from_module(import_file(path), texts)
        if suffix in _TABLES:
            raise InputError(
                f"{path} is a table, and needs a model to go with it. Give a .py file whose function problem() "
                f"returns hedgerow.from_table(model, {path.name!r}, first_stage=[...])."
            )
        if suffix == ".toml":
            from ..algorithms.chance import read_spec

            self._refuse_maximize()
            settings = {"reliability": signature(read_spec, eval_str=True).parameters["reliability"]}
            return read_spec(path, normalize=self.normalize, **converted(texts, settings, self.source, "setting"))
        if self.source and os.path.exists(path):
            from ..engine.io.smps import read_smps

            if texts:
                raise InputError(f"{self.source} is read as SMPS, which has no settings. Leave out --set.")
            sense: dict[str, Any] = {"maximize": True} if self.maximize else {}
            return read_smps(path, normalize=self.normalize, **sense)
        if (module := import_named(self.source)) is not None:
            return self._from_module(module, texts)
        raise InputError(self._not_found(path))

    def _from_module(self, module: "ModuleType", texts: dict[str, str]) -> "Problem":
        if callable(make := getattr(module, "problem", None)):
            return self._call(make, texts)
        if not (hasattr(module, "scenario_creator") or hasattr(module, "get_mpisppy_helper_object")):
            raise InputError(
                f"{self.source} defines neither a function problem(**settings), which returns a Hedgerow problem, "
                "nor mpi-sppy's scenario_creator. Add one of them."
            )
        from ..engine.io.mpisppy import from_mpisppy

        self._refuse_maximize()
        options: dict[str, Any] = dict(texts)
        if "normalize" in options:
            raise InputError("--set cannot give normalize to an mpi-sppy module. Write --normalize.")
        return from_mpisppy(module, **options)

    def _call(self, make: Callable[..., Any], texts: dict[str, str]) -> "Problem":
        from ..engine.io.user_code import blamed
        from ..engine.model.problem import Problem

        self._refuse_maximize()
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
        if not isinstance(problem, Problem):
            raise InputError(
                f"{self.source}: problem() returned {type(problem).__name__}, not a Hedgerow problem. "
                "Return what hedgerow.from_pyomo or hedgerow.from_table gives."
            )
        if problem.name == Problem.name:
            problem.name = Path(self.source).name.removesuffix(".py")
        return problem

    def _refuse_maximize(self) -> None:
        if self.maximize:
            raise InputError(f"--maximize is for SMPS files; {self.source} states its own sense. Leave it out.")

    def _warn_of_namesakes(self) -> None:
        for path in (Path(self.source), Path(f"{self.source}.py")):
            if os.path.exists(path) and not os.path.exists(path / "result.json"):
                warn(f"{self.source} is the built-in problem. For your own of that name, write ./{path}.")

    def _not_found(self, path: Path) -> str:
        nearby = [str(path.parent / name) for name in os.listdir(path.parent)] if os.path.isdir(path.parent) else []
        close = closest(self.source, [*problems.names(), *nearby], cutoff=0.7)  # paths have their folder in common
        hint = f" Did you mean {close!r}?" * bool(close)
        return f"Cannot find {self.source!r}.{hint} SOURCE is {_KINDS}; 'hedgerow problems' lists the built-in ones."
