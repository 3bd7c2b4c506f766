"""A result for people to read: as text for a terminal, and as HTML for a notebook."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from html import escape
from itertools import islice
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .result import Result

#: First-stage values beyond this many are left to ``Result.first_stage``, ``--json`` and ``--output``.
SHOWN = 30
#: Decisions within the solvers' tolerance of zero are shown as zero.
ZERO = 1e-7


def number(value: float | None) -> str:
    """Ten digits, with thousands separators."""
    return "unknown" if value is None else format(value + 0.0, ",.0f" if 1e10 <= abs(value) < 1e15 else ",.10g")


def printable(text: str) -> str:
    """A user's text with control characters spelled out, so that it cannot steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def clipped(name: object, length: int = 40) -> str:
    text = printable(str(name))
    return text if len(text) <= length else text[: length - 1] + "…"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def verdict(result: Result) -> str:
    """How a run ended."""
    if result.status == "limit":
        return "stopped at a limit"
    return result.status.value + " for the sample" * (result.estimate and result.status == "optimal")


def _headline(result: Result) -> str:
    return f"{result.problem or 'problem'}: {verdict(result)}"


def _facts(result: Result) -> list[tuple[str, str]]:
    """The result's figures, each under a label."""
    rows = []
    if result.objective is not None or result.bound is not None:
        remarks = ["maximised"] * result.maximize + ["an estimate from a sample"] * result.estimate
        objective = "no feasible decision yet" if result.objective is None else number(result.objective)
        rows.append(("objective", objective + (f" ({'; '.join(remarks)})" if remarks else "")))
        rows.append(
            ("bound", number(result.bound) + " (for the sample)" * (result.estimate and result.bound is not None))
        )
        rows.append(("gap", "unknown" if result.gap is None else format(result.gap, ".2g")))
    if result.objective is not None and (risk := result.details.get("risk")):
        rows.append(("expected", number(risk["expected"])))
        subject = f" of {risk['of']}" if risk["of"] else ""
        rows.append(("risk", f"{number(risk['risk'])} ({risk['measure']}{subject}, at weight {risk['weight']:g})"))
    if result.reliability is not None:
        rows.append(("reliability", format(result.reliability, ".6g")))
    if result.interval is not None:
        ends = (format(end, ",.0f" if abs(end) >= 1e6 else ",.7g") for end in result.interval)
        rows.append(("95% interval", " to ".join(ends)))
    if result.relaxation is not None:
        rows.append(("relaxation", number(result.relaxation)))
    if result.scenarios is not None:
        rows.append(("scenarios", f"{result.scenarios:,}"))
    effort = f"{counted(result.iterations, 'iteration')}, {result.seconds:,.2f} s on {counted(result.ranks, 'rank')}"
    return [*rows, ("method", f"{result.method}, {effort}")]


def as_text(result: Result) -> str:
    lines = [printable(_headline(result)), *map(printable, result.message.splitlines())]
    lines += [f"  {label:<13}{printable(value)}" for label, value in _facts(result)]
    shown, rest = _abridged(result.first_stage)
    if result.first_stage:
        cells = [(printable(name), *_decision(value).partition(".")) for name, value in shown.items()]
        left, right = (max((len(cell[side]) for cell in cells), default=0) for side in (0, 1))
        lines.append("first stage:")
        lines += [f"  {name:<{left}}  {whole:>{right}}{point}{digits}" for name, whole, point, digits in cells]
    lines += [f"  {rest}"] * bool(rest)
    if policy := _policy(result):
        lines += ["policy:", *(f"  {printable(line)}" for line in policy)]
    return "\n".join(lines)


def as_html(result: Result) -> str:
    shown, rest = _abridged(result.first_stage)
    # The classes keep a notebook from reading the dollar signs of a name as mathematics.
    parts = [f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{escape(_headline(result))}</strong></p>']
    if result.message:
        parts.append(f'<p style="white-space: pre-wrap">{escape(result.message)}</p>')
    parts.append(_table(_facts(result), "left"))
    if result.first_stage:
        parts.append("<p><strong>First stage</strong></p>")
        parts.append(_table([(name, _decision(value)) for name, value in shown.items()], "right"))
    parts += [f"<p>{rest}</p>"] * bool(rest)
    if policy := "\n".join(_policy(result)):
        parts.append(f"<p><strong>Policy</strong></p><pre>{escape(policy)}</pre>")
    return "".join(parts) + "</div>"


def _policy(result: Result) -> list[str]:
    """The decision tree in indented lines, as many levels of it as fit."""

    def outline(node: Mapping[str, Any], depth: int) -> Iterator[tuple[int, str]]:
        yield depth, str(node["label"])
        for child in node.get("children") or ():
            yield from outline(child, depth + 1)

    lines = list(outline(result.details["policy"], 0)) if result.details.get("policy") else []
    if len(lines) <= SHOWN:
        return ["  " * depth + label for depth, label in lines]
    cut = max(2, sorted(depth for depth, _ in lines)[SHOWN])
    shown = ["  " * depth + label for depth, label in lines if depth < cut][:SHOWN]
    return [*shown, f"... and {len(lines) - len(shown):,} more branches, which the report shows"]


def _decision(value: float) -> str:
    """Without the noise that a solver leaves in place of zero."""
    return number(value if abs(value) > ZERO else 0.0)


def _table(rows: list[tuple[str, str]], side: str) -> str:
    row = '<tr><th style="text-align: left">{}</th><td style="text-align: {}">{}</td></tr>'
    return f"<table>{''.join(row.format(escape(name), side, escape(value)) for name, value in rows)}</table>"


def _abridged(values: Mapping[str, float]) -> tuple[Mapping[str, float], str]:
    """The values to show, and a remark on the others. Of a long list, zeros go first."""
    if len(values) <= SHOWN:
        return values, ""
    nonzero = {name: value for name, value in values.items() if abs(value) > ZERO}
    shown = dict(islice(nonzero.items(), SHOWN))
    rest, zeros = len(values) - len(shown), len(values) - len(nonzero)
    if rest == zeros:
        return shown, f"... and {rest:,} at zero" if shown else f"all {rest:,} at zero"
    return shown, f"... and {rest:,} more" + f", {zeros:,} of them at zero" * bool(zeros)
