"""What the three files have in common: sections, lines of fields, numbers, names, and messages with a line number."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeVar
from unicodedata import normalize
from urllib.parse import unquote

from ...errors import InputError, closest, warn
from ..text import read_text

T = TypeVar("T")

#: The first line of an exported file.
SIGNATURE = "* Written by Hedgerow, format 1. In a name, %XX is a byte of UTF-8."
#: A bound or right-hand side of this size is no bound, as in HiGHS.
INFINITY = 1e20
MAX_SECTIONS = 100_000

#: Sections of other dialects, which are known for what they are even when indented or followed by other words.
_FOREIGN = (
    *("CHANCE", "ICC", "NODES", "DISTRIB", "SIMPLE", "ROBUST", "PLINQUAD", "ARCS", "SUPPLY", "DEMAND", "SOS", "SETS"),
    *("QCMATRIX", "CSECTION", "INDICATORS", "LAZYCONS", "USERCUTS", "GENCONS", "PWLOBJ", "BRANCH"),
)
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{14}) (.{8})  (.*)")
_MAX_NOTES = 5
INDENT = r"[ \t\xa0\f]*+"


class Section(NamedTuple):
    """``text`` is what follows the header on line ``line``, from that line's end on."""

    name: str
    words: list[str]
    line: int
    text: str


class File:
    """One of the three files. ``line`` follows the reading, for messages."""

    def __init__(self, path: Path) -> None:
        remedy = "Describe the scenarios by INDEP or BLOCKS, or write fewer of them."
        self.path, self.text = path, "\n" + read_text(path, remedy=remedy).replace("\x1a", "\n")
        self.line, self.fixed, self.escaped = 0, False, self.text.startswith(SIGNATURE, 1)
        self.notes: list[str] = []

    def parsed(self, parse: Callable[..., T], *arguments: object) -> T:
        """Parse with blanks between the fields or, if that fails, by the fixed columns, where names may hold blanks."""
        try:
            return parse(self, *arguments)
        except InputError as free:
            reached, self.line, self.fixed, self.notes = self.line, 0, True, []
            try:
                return parse(self, *arguments)
            except InputError as fixed:
                raise (fixed if self.line > reached else free) from None

    def name(self, field: str) -> str:
        """The name that a field stands for."""
        return unquote(field) if self.escaped else field

    def place(self, line: int | None = None) -> str:
        line = self.line if line is None else line
        return f"{self.path}, line {line}" if line else str(self.path)

    def error(self, message: str, line: int | None = None) -> InputError:
        self.line = self.line if line is None else line
        return InputError(f"{self.place()}: {message}")

    def expect(self, fits: bool, fields: list[str], expected: str) -> None:
        """Refuse a line that has too many fields or too few."""
        if not fits:
            found = shown(" ".join(fields))
            raise self.error(f"{expected}, not {found}. A name may hold blanks only within MPS's fixed columns.")

    def note(self, message: str, line: int | None = None) -> None:
        """Keep a warning for later, since this attempt at parsing may yet fail."""
        self.notes.append(f"{self.place(line)}: {message}")

    def sections(self, titles: Sequence[str], known: Sequence[str]) -> list[Section]:
        """The ``known`` sections, in order. A line that starts with one of ``titles`` may open the file."""
        headers = list(islice(self._headers(titles, known), MAX_SECTIONS + 1))
        if len(headers) > MAX_SECTIONS:
            raise self.error(f"there are more than {MAX_SECTIONS:,} sections. Merge those of one kind.", 0)
        sections: list[Section] = []
        line = previous = 0
        for _ in self.rows(self.text[: headers[0][0]] if headers else self.text, 0):
            raise self.error(f"expected {titles[0]} or a section such as {known[0]}. Start a comment with *.")
        for position, (start, end, words) in enumerate(headers):
            line, previous = line + self.text.count("\n", previous, start + 1), start + 1
            name, stop = words[0].upper(), headers[position + 1][0] if position + 1 < len(headers) else len(self.text)
            if name == "ENDATA":
                if late := [later for _, _, later in headers[position:] if later[0].upper() in (*known, *_FOREIGN)]:
                    raise self.error(f"the section {late[0][0]} follows ENDATA. Move ENDATA to the end.", line)
                return sections
            if name in known:
                sections.append(Section(name, words[1:], line, self.text[end:stop]))
            elif name not in titles:
                raise self.error(
                    f"the section {shown(words[0])} is not supported. This file may have {', '.join(known)}.", line
                )
            else:
                for _ in self.rows(self.text[end:stop], line):
                    raise self.error(f"expected a section such as {known[0]}. Start a comment with *.")
        raise self.error("there is no ENDATA line, so the file may be cut short. If it is whole, add ENDATA.", 0)

    def _headers(self, titles: Sequence[str], known: Sequence[str]) -> Iterator[tuple[int, int, list[str]]]:
        """Headers may be indented and data may not be, so a header is known by its words."""
        keywords = (*titles, *known, *_FOREIGN, "ENDATA")
        short = "|".join(form for word in keywords if len(word) < 4 for form in (word, word.lower(), word.title()))
        # The look-ahead dismisses a line of data several times sooner than the list of keywords would.
        pattern = rf"\n{INDENT}(?=[A-Za-z]{{4,}}+(?!\S)|{short})"
        pattern += rf"(?:(?<=\n)[A-Z]++\s*?(?![^\n])|(?i:{'|'.join(keywords)})(?!\S)[^\n]*)"
        opened = False
        for match in re.finditer(pattern, self.text):
            words, indented = match[0].split(), match[0][1].isspace()
            name, numbers = words[0].upper(), any(map(is_number, words[1:]))
            if name in titles:
                header = not opened
            elif name in ("INDEP", "BLOCKS", "SCENARIOS"):
                header = not any(map(is_number, words[2:]))
            elif name in _FOREIGN:
                header = len(words) == 1 or not (indented or numbers)
            else:
                header = len(words) <= 2 and not numbers and (name in keywords or name == words[0])
                header &= name not in ("MAXIMIZE", "MINIMIZE", "MAXIMISE", "MINIMISE")
            if header:
                opened = True
                yield match.start(), match.end(), words

    def rows(self, text: str, first: int) -> Iterator[list[str]]:
        """The fields of each line of ``text`` that has any. Its first line has the number ``first``."""
        fixed, remarks = self.fixed, "$" in text
        for self.line, line in enumerate(text.split("\n"), first):
            fields = line.split()
            if not fields or (fields[0][0] == "*" and _is_comment(line, fields)):
                continue
            if fixed and "\t" not in line and (match := _FIXED.fullmatch(line.ljust(49))):
                code, name, other, value, last, rest = match.groups()
                fields = list(filter(None, map(str.strip, (code, name, other, *value.split(), last, *rest.split()))))
            yield fields[: fields.index("$", 2)] if remarks and "$" in fields[2:] else fields

    def lines(self, sections: Sequence[Section], name: str) -> Iterator[list[str]]:
        """The ``rows`` of all the sections of one name."""
        for section in sections:
            if section.name == name:
                yield from self.rows(section.text, section.line)

    def number(self, field: str, infinite: bool = False) -> float:
        """A field's value. Only bounds and right-hand sides may be ``infinite``."""
        try:
            value = float(field)
            if -INFINITY < value < INFINITY and "_" not in field:
                return value
        except ValueError:
            pass
        if not is_number(field):
            remedy = "Write a decimal point, and no thousands separator" if "," in field else "Check the line's fields"
            raise self.error(f"{shown(field)} is not a number. {remedy}.")
        value = float(field.lower().replace("d", "e").replace("\u2212", "-"))
        if abs(value) < INFINITY:
            return value
        if not infinite:
            raise self.error(f"{shown(field)} counts as infinite, which only a bound can be. Keep below {INFINITY:g}.")
        return math.copysign(math.inf, value)


@contextmanager
def opened(path: Path) -> Iterator[File]:
    """A file whose notes become warnings once it has been read without an error."""
    yield (file := File(path))
    for message in file.notes[:_MAX_NOTES]:
        warn(message)
    if len(file.notes) > _MAX_NOTES:
        warn(f"{path}: {len(file.notes) - _MAX_NOTES:,} more warnings are left out.")


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field.replace("\u2212", "-")) is not None


def _is_comment(line: str, fields: list[str]) -> bool:
    """An indented star starts a comment too, unless the line reads as data of a name that starts with one."""
    return line[0] == "*" or not fields[0].strip("*") or len(fields) < 3 or not is_number(fields[-1])


def shown(name: str) -> str:
    """A user's word, quoted and of bounded length."""
    return repr(name if len(name) <= 80 else name[:77] + "...")


def _fold(name: str) -> str:
    return normalize("NFC", name).casefold()


class Names:
    """Positions by name, once all are known. A name in other letter case is found if only one fits."""

    def __init__(self, positions: Mapping[str, int], kind: str) -> None:
        self.positions, self.kind = positions, kind

    @cached_property
    def _folded(self) -> dict[str, int | None]:
        folded: dict[str, int | None] = {}
        for name, position in self.positions.items():
            folded[_fold(name)] = None if _fold(name) in folded else position
        return folded

    def get(self, name: str) -> int | None:
        position = self.positions.get(name)
        return self._folded.get(_fold(name)) if position is None else position

    def nearest(self, name: str, cutoff: float = 0.6) -> str | None:
        return closest(name, (other for other in self.positions if abs(len(other) - len(name)) <= 3), cutoff)

    def find(self, name: str, file: File) -> int:
        if (position := self.get(name)) is None:
            close = self.nearest(name)
            hint = "Check the name." if close is None else f"Did you mean {shown(close)}?"
            raise file.error(f"there is no {self.kind} {shown(name)}. {hint}")
        return position
