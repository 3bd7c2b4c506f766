"""The stoch file: which numbers of the core are random, and their joint distribution."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .core import Core
from .distributions import independent, listed
from .entries import Entries, Record
from .lines import INDENT, File, Section, is_number, shown
from .mps import Numbers

_INDEP = {
    "DISCRETE": "value, period and probability",
    "NORMAL": "mean, period and variance",
    "UNIFORM": "low end, period and high end",
}
_LAWS = {"INDEP": tuple(_INDEP), "BLOCKS": ("DISCRETE",), "SCENARIOS": ("DISCRETE",)}
_RULES = ("REPLACE", "ADD", "MULTIPLY")


def read_stoch(file: File, core: Core, normalize: bool) -> Core:
    """The problem with its distribution, and with a value from the stoch file for every entry."""
    entries, scenarios, factors = file.parsed(_parse, core)
    found = listed(scenarios, entries, normalize) if scenarios else independent(factors, entries, normalize)
    distribution, values, varying = found
    given = Numbers.of(entries.keys, values, np.where(varying, np.arange(len(values)), -1))
    return replace(core, numbers=Numbers.joined(given, core.numbers), distribution=distribution)


def _parse(file: File, core: Core) -> tuple[Entries, list[Record], list[list[Record]]]:
    """The scenarios, or else the records of each factor, which need not be adjacent."""
    entries = Entries(file, core)
    scenarios: list[Record] = []
    factors: dict[object, list[Record]] = {}
    for section in file.sections(("STOCH", "NAME"), tuple(_LAWS)):
        law, rule = _options(section, file)
        if section.name == "SCENARIOS":
            scenarios += _records(section, "SC", rule, entries)
        elif section.name == "BLOCKS":
            for record in _records(section, "BL", rule, entries):
                factors.setdefault(record.name, []).append(record)
        else:
            for record in _indep(section, law, rule, entries):
                factor = (section.line, record.entries.tobytes()) if law == "DISCRETE" else record.line
                factors.setdefault(factor, []).append(record)
        if scenarios and factors:
            raise file.error("SCENARIOS cannot be combined with INDEP or BLOCKS. Use one or the others.", section.line)
    return entries, scenarios, list(factors.values())


def _options(section: Section, file: File) -> tuple[str, str]:
    """A section's kind of distribution, and how its values combine with the core's."""
    words, laws, file.line = [word.upper() for word in section.words], _LAWS[section.name], section.line
    law = words.pop(0) if words and words[0] not in _RULES else "DISCRETE"
    if law not in laws:
        raise file.error(f"{section.name} {shown(law)} is not supported. It takes {', '.join(laws)}.")
    if (rule := " ".join(words) or "REPLACE") not in _RULES:
        raise file.error(f"{shown(rule)} is not supported after {law}. Write one of {', '.join(_RULES)}.")
    return law, rule


def _indep(section: Section, law: str, rule: str, entries: Entries) -> Iterator[Record]:
    """Each line is an entry, a value, perhaps a period, and a last number."""
    file, columns = entries.file, entries.core.columns
    for fields in file.rows(section.text, section.line):
        named = 4 if entries.is_bound(fields) and len(fields) > 4 else 3
        if named == 4 and len(fields) == 5 and is_number(fields[2]) and columns.get(fields[1]) is not None:
            named = 3  # a bound without the name of its set
        file.expect(len(fields) - named in (1, 2), fields, f"expected a column or RHS, a row, and a {_INDEP[law]}")
        period = fields[named] if len(fields) - named == 2 else None
        if not (assigned := entries.assignments(fields[:named])):
            continue
        numbers, values = np.array([entry for entry, _ in assigned]), np.array([value for _, value in assigned])
        record = Record("", "", period, 1.0, numbers, entries.combined(numbers, values, rule), file.line, rule)
        if law == "DISCRETE":
            yield record._replace(probability=_probability(fields[-1], file))
            continue
        normal, last = law == "NORMAL", file.number(fields[-1])
        if normal and last < 0:
            raise file.error("the variance is negative. NORMAL takes a mean and a variance.")
        if not normal and last < values[0]:
            raise file.error("the high end is below the low end. UNIFORM takes the low end first.")
        if not np.isfinite(record.values).all():
            raise file.error(f"{entries.describe(numbers[0])} is infinite. A {law} distribution needs finite data.")
        scale = np.full(len(numbers), math.sqrt(last) if normal else last - values[0])
        scale = entries.combined(numbers, scale, rule) if rule == "MULTIPLY" else scale
        yield record._replace(scale=scale, normal=normal)


def _records(section: Section, code: str, rule: str, entries: Entries) -> Iterator[Record]:
    """Those of SCENARIOS or BLOCKS: a line that opens with ``code``, then the values that it sets."""
    file = entries.file
    pattern = rf"\n{INDENT}[{code[0]}{code[0].lower()}][{code[1]}{code[1].lower()}][^\S\n][^\n]*"
    openers = list(re.finditer(pattern, section.text))
    if entries.core.columns.get(code) is not None:
        openers = [match for match in openers if not _is_entry(match[0].split(), entries)]
    starts = [match.start() for match in openers] + [len(section.text)]
    for _ in file.rows(section.text[: starts[0]], section.line):
        raise file.error(f"expected a line that starts with {code}, before the values that it is to have.")
    line = section.line + section.text.count("\n", 0, starts[0]) + 1
    for match, stop in zip(openers, starts[1:], strict=True):
        fields = next(file.rows(match[0][1:], line))
        opening = _opening(fields, code, file)
        text = section.text[match.end() : stop]
        named, values = entries.record(text, line)
        file.line = line
        yield Record(*opening, named, entries.combined(named, values, rule), line, rule)
        line += text.count("\n") + 1


def _is_entry(fields: list[str], entries: Entries) -> bool:
    return len(fields) in (3, 5) and entries.core.rows.get(fields[1]) is not None and all(map(is_number, fields[2::2]))


def _opening(fields: list[str], code: str, file: File) -> tuple[str, str, str | None, float]:
    """A record's name, parent, period and probability."""
    if code == "BL":
        file.expect(
            len(fields) in (3, 4), fields, "BL is followed by the name of a block, its period and a probability"
        )
        return fields[1], "", fields[2] if len(fields) == 4 else None, _probability(fields[-1], file)
    # Some files add a bound on the scenario's cost, which is of no use here.
    fits = len(fields) in (4, 5) or (len(fields) == 6 and is_number(fields[5]))
    file.expect(
        fits, fields, "SC is followed by a scenario, its parent, its probability and the period of its branching"
    )
    return fields[1], fields[2], fields[4] if len(fields) > 4 else None, _probability(fields[3], file)


def _probability(field: str, file: File) -> float:
    if (value := file.number(field)) < 0:
        raise file.error(f"the probability {field} is negative. Give one from 0 to 1.")
    return value
