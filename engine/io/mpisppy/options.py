"""From a user's options to a module's scenario names and the arguments of its ``scenario_creator``."""

import ast
import math
import re
from collections.abc import Mapping
from inspect import Parameter, signature
from typing import Any

from pyomo.common.config import Bool

from ...errors import InputError, did_you_mean, warn
from ...model.problem import MAX_SCENARIOS
from ..user_code import blamed

#: Options of mpi-sppy's own that decide which scenarios there are.
_GENERAL = ("num_scens", "branching_factors", "seed")


def set_up(
    module: Any, name: str, options: Mapping[str, Any], scenario_names: Any
) -> tuple[Any, list[str], dict[str, Any]]:
    """Do what mpi-sppy's ``generic_cylinders`` does before it builds a scenario. Text is converted as needed.

    Returns the module, or the helper object that stands in for it; the scenarios' names; and the arguments.
    """
    cfg, own = _config(module, name)
    creator = getattr(module, "scenario_creator", None)
    parameters = {} if creator is None else dict(list(signature(creator).parameters.items())[1:])
    takes_any = any(parameter.kind is Parameter.VAR_KEYWORD for parameter in parameters.values())
    named = [key for key, parameter in parameters.items() if not str(parameter).startswith("*")]
    direct = {}
    for typed, value in options.items():
        key = typed.replace("-", "_")
        if key in own or (key in _GENERAL and (key != "seed" or hasattr(module, "kw_creator"))):
            if key not in cfg:  # only now, since some modules declare num_scens themselves once they know it
                cfg.num_scens_optional()
            _assign(cfg, key, value, name)
            if key not in own and key in named:
                direct[key] = cfg[key]
        elif key in named or (takes_any and not hasattr(module, "kw_creator")):
            direct[key] = _literal(value, parameters.get(key))
        else:
            known = list(dict.fromkeys([*own, *named, *_GENERAL[:2], "scenario_names"]))
            close = did_you_mean(key, known)
            raise InputError(f"{name} has no option {typed!r}.{close} Its options are: {', '.join(known)}.")

    try:
        with blamed(name):
            if hasattr(module, "get_mpisppy_helper_object"):
                module = module.get_mpisppy_helper_object(cfg)
            if hasattr(module, "kw_creator"):
                arguments = dict(module.kw_creator(cfg) or {})
            else:
                given = [key for key in (*own, *_GENERAL[:2]) if cfg.get(key) is not None]
                arguments = {key: cfg[key] for key in given if key in named or takes_any}
        names = _names(module, name, cfg, scenario_names)
    except InputError as error:
        unset = [key for key in own if cfg[key] is None]
        if not unset:
            raise
        raise InputError(f"{error}. It may need a value for {' or '.join(unset)}: --set {unset[0]}=...") from error
    return module, names, arguments | direct


def _config(module: Any, name: str) -> tuple[Any, list[str]]:
    """A real Config, which modules expect, and the options that the module adds to it."""
    try:
        from mpisppy.utils.config import Config
    except ImportError as error:
        raise InputError(f"{name} needs mpi-sppy ({error}). Install Hedgerow's extra 'mpisppy'.") from error
    cfg = Config()
    if hasattr(module, "inparser_adder"):
        with blamed(name):
            module.inparser_adder(cfg)
    own = list(cfg)
    for group in ("add_branching_factors", "popular_args", "EF_base", "proper_bundle_config"):
        getattr(cfg, group)()
    return cfg, own


def _assign(cfg: Any, key: str, value: Any, name: str) -> None:
    try:
        # Python's own bool makes "false" true, and its list takes text apart letter by letter.
        domain = next(entry for entry in cfg._data.values() if entry.name() == key)._domain
        if isinstance(value, str) and domain is bool:
            value = Bool(value)
        elif isinstance(value, str) and (domain in (list, tuple) or key == "branching_factors"):
            value = [_literal(word, None) for word in re.findall(r"[^\s,\[\]]+", value)]
        cfg[key] = value
    except (TypeError, ValueError) as error:
        cause = " ".join(str(error).split("\n")[-1].split())
        raise InputError(f"{name}: the option {key} cannot be {value!r} ({cause}). Give another value.") from None


def _literal(value: Any, parameter: Parameter | None) -> Any:
    """Text as the number, truth value or list that it spells, unless the parameter takes text."""
    wants_text = parameter is not None and (isinstance(parameter.default, str) or parameter.annotation in (str, "str"))
    if not isinstance(value, str) or wants_text:
        return value
    try:
        return ast.literal_eval(value.capitalize() if value.lower() in ("true", "false", "none") else value)
    except (SyntaxError, ValueError):
        return value


def _names(module: Any, name: str, cfg: Any, given: Any) -> list[str]:
    factors = cfg.get("branching_factors")
    count = math.prod(map(int, factors)) if factors else cfg.get("num_scens")
    if count is not None and not 1 <= count <= MAX_SCENARIOS:
        raise InputError(f"{name}: the number of scenarios must be from 1 to {MAX_SCENARIOS:,}, not {count:,}")
    if given is not None:
        names = _spelled_out(given) if isinstance(given, str) else list(given)
    elif hasattr(module, "scenario_names_creator"):
        with blamed(name):
            names = list(module.scenario_names_creator(count))
    elif count is None:
        raise InputError(f"{name} has no scenario_names_creator. Name its scenarios: --set scenario_names=Scen1..9")
    else:
        names = [f"scen{number}" for number in range(count)]
        warn(
            f"{name} has no scenario_names_creator, so its scenarios are taken to be scen0 to {names[-1]}. "
            "If they have other names, give them: --set scenario_names=Scen1..9."
        )
    if not names or len(set(names)) < len(names):
        raise InputError(f"{name}: the scenarios' names must differ, and there must be at least one")
    return names


def _spelled_out(text: str) -> list[str]:
    """Names between spaces or commas, where ``Scen1..9`` stands for nine."""
    names = []
    for word in text.replace(",", " ").split():
        if run := re.fullmatch(r"(.*?)([0-9]{1,7})\.\.(?:\1)?([0-9]{1,7})", word):
            names += [f"{run[1]}{number:0{len(run[2])}}" for number in range(int(run[2]), int(run[3]) + 1)]
        else:
            names.append(word)
    return names
