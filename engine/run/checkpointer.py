"""Resuming a search from its checkpoint, and saving it as it goes. Only rank 0 touches the files."""

import math
from dataclasses import MISSING, fields, is_dataclass, replace
from pathlib import Path
from time import monotonic
from typing import Any

from ..errors import HedgerowError, InputError, warn
from ..model import Iteration, Problem, digest
from ..parallel.communicator import on_first_rank
from .checkpoint import Checkpoint, Folder, Manifest
from .method import Context, Method, Search

DEFAULT_SECONDS = 60.0
#: Unless the user sets the interval, it grows to this many times the cost of a save.
SPACING = 100


class Checkpointer:
    """Every method but ``due`` is collective. A folder that cannot be written is a warning, never the run's end."""

    def __init__(self, path: Path, every: float | None, requested: Method, context: Context) -> None:
        self._folder, self._every, self._context = Folder(path), every, context
        self._requested, self._next = requested, math.inf
        self._failure, self._saves, self._stateless = "", 0, False
        self._found = on_first_rank(context.comm, self._folder.load, "checkpoint")
        #: What the folder held at the start.
        self.earlier = None if self._found is None else self._found.manifest

    def attach(self, problem: Problem, search: Search, method: str) -> None:
        """Restore ``search``, which ``method`` has started, if there is a checkpoint; refuse that of another run."""
        context = self._context
        with context.comm.clock.phase("checkpoint"):
            self._own = Manifest(
                problem.name,
                problem.fingerprint(context.comm),
                search.name or method,
                self._requested.name,
                changed_options(self._requested),
                int(context.seed),
                bool(search.maximize),
                ranks=context.comm.size,
            )
            if self._found is not None:
                self._check(problem, self._found.manifest, self._own)
                self._restore(self._found, search)
                self._found = None
            for path, reason in self._folder.damaged.items():
                then = "starts afresh" if self.earlier is None else "resumes from the previous one"
                warn(f"The checkpoint {path} is damaged ({reason}), so the run {then}.")
            if context.comm.rank == 0:
                try:
                    self._folder.prepare()
                except OSError as error:
                    self._fail(error)
        self._next = monotonic() + (DEFAULT_SECONDS if self._every is None else self._every)

    def _restore(self, found: Checkpoint, search: Search) -> None:
        saved = found.manifest
        try:
            if found.state:
                search.restore(found.state)
        except HedgerowError:
            raise
        except (KeyError, IndexError, ValueError) as error:
            raise self._refusal(f"a state that {saved.method!r} cannot take up ({error!r})", "") from error
        objective, bound = ("none" if cost is None else f"{cost:.10g}" for cost in (saved.objective, saved.bound))
        self._context.say(
            f"Resuming from {self._folder.path} after {saved.iterations:,} iterations: "
            f"objective {objective}, bound {bound}."
            if found.state
            else f"The method {saved.method!r} saves only its bound ({bound}), so it starts afresh."
        )

    def _check(self, problem: Problem, saved: Manifest, own: Manifest) -> None:
        name, method = own.problem, own.method
        if saved.fingerprint != own.fingerprint and not problem.has_fingerprint(saved.fingerprint, self._context.comm):
            which = f"{saved.problem} with other data" if saved.problem == name else f"{saved.problem}, not {name}"
            raise self._refusal(f"another problem ({which})", "Give the same source, settings, sample and seed")
        if saved.method != method:
            raise self._refusal(f"the method {saved.method!r}, not {method!r}", f"Give --method {saved.requested}")
        if saved.seed != own.seed:
            raise self._refusal(f"a run with the seed {saved.seed}, not {own.seed}", "Give that seed")
        if saved.options != own.options:
            listed = ", ".join(f"{option}={value}" for option, value in saved.options.items()) or "the defaults"
            raise self._refusal(f"a run with other options of the method ({listed})", "Give those options")

    def _refusal(self, what: str, remedy: str) -> InputError:
        choices = f"{remedy} to resume, or use" if remedy else "Use"
        return InputError(
            f"{self._folder.path} holds a checkpoint of {what}. {choices} another folder to start afresh."
        )

    def proven(self) -> float:
        """The saved bound, as a minimisation's."""
        if self.earlier is None or self.earlier.bound is None:
            return -math.inf
        return -self.earlier.bound if self.earlier.maximize else self.earlier.bound

    def due(self) -> bool:
        """Whether this rank wants a save now. The loop makes the ranks agree."""
        return self._context.comm.rank == 0 and monotonic() >= self._next

    def save(self, search: Search, line: Iteration) -> None:
        comm, began, own, before = self._context.comm, monotonic(), self._own, self.earlier or self._own
        manifest = replace(own, method=search.name or own.method, objective=line.objective, bound=line.bound)
        manifest = replace(manifest, iterations=before.iterations + line.number, seconds=before.seconds + line.seconds)
        with comm.clock.phase("checkpoint"):
            state = search.save()
            self._stateless = not state
            if comm.rank == 0:
                try:
                    self._folder.save(Checkpoint(manifest, state))
                    self._failure, self._saves = "", self._saves + 1
                except OSError as error:
                    self._fail(error)
        now = monotonic()
        self._next = now + (max(DEFAULT_SECONDS, SPACING * (now - began)) if self._every is None else self._every)

    def _fail(self, error: OSError) -> None:
        reason = "it is a file, not a folder" if isinstance(error, FileExistsError) else error.strerror or error
        failure = f"No checkpoint could be saved in {self._folder.path}: {reason}."
        if failure != self._failure:
            warn(f"{failure} The run goes on and will try again. Make room there, or use a folder that you can write.")
        self._failure = failure

    def report(self, unfinished: bool) -> tuple[str, dict[str, Any]]:
        """A sentence for the result's message, and an entry for its details."""
        failure, saves = self._context.comm.announce((self._failure, self._saves))
        resumed = None
        if (saved := self.earlier) is not None:
            resumed = {name: getattr(saved, name) for name in ("objective", "bound", "iterations", "seconds", "ranks")}
        message = failure
        if unfinished and saves and not failure:
            message = f"It is saved in {self._folder.path}; run it again to resume."
            if self._stateless:
                message = "This method cannot resume: it would start afresh."
        return message, {"folder": str(self._folder.path), "saves": saves, "resumed": resumed}


def changed_options(method: Method) -> dict[str, str]:
    """The options that differ from their defaults, so that one which a later release adds does not count."""
    described = ((field, _describe(getattr(method, field.name))) for field in fields(method))
    return {
        field.name: value for field, value in described if field.default is MISSING or value != _describe(field.default)
    }


def _describe(value: object) -> str:
    """Text that is the same in every process, which a default ``repr`` is not."""
    if isinstance(value, Method):
        return f"{value.name}{changed_options(value)}"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if value is None or isinstance(value, str | int | float):
        return str(value)
    if is_dataclass(value):
        return str({field.name: _describe(getattr(value, field.name)) for field in fields(value)})
    try:
        return f"<{digest(value)[:12]}>"
    except TypeError:
        return f"<{getattr(value, '__qualname__', type(value).__qualname__)}>"
