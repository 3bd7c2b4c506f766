"""Run Hedgerow and its peers side by side, check that they agree, and print a Markdown table.

Run nothing else meanwhile. Exits with 1 if a contender fails or two answers differ; a missed target is only shown.
"""

import argparse
import math
import os
import pkgutil
import sys
from importlib import import_module
from pathlib import Path

import benchmarks
from benchmarks.harness import Bench, BenchmarkError, Line, Row, Run


def all_rows() -> dict[str, Row]:
    rows: dict[str, Row] = {}
    for found in pkgutil.iter_modules(benchmarks.__path__):
        module = import_module(f"benchmarks.{found.name}")
        rows |= {f"{found.name}/{name}": row for name, row in getattr(module, "ROWS", {}).items()}
    return rows


def cost(run: Run | None) -> str:
    if run is None:
        return ""
    # The memory of killed ranks is never reported to us, and an unfinished run has not reached its peak.
    return f"over {figure(run.seconds)} s" if run.stopped else f"{figure(run.seconds)} s, {run.megabytes:.0f} MB"


def figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def table_line(line: Line) -> str:
    floor = "over " if line.peer is not None and line.peer.stopped and not (line.at_most or line.unfinished) else ""
    target = f"{'at most ' * line.at_most}{line.target:g}{line.unit}{'' if line.met else ' (missed)'}"
    cells = (line.name, cost(line.ours), cost(line.peer), f"{floor}{figure(line.value)}{line.unit}", target, line.note)
    return f"| {' | '.join(cells)} |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help="rows to run, by the start of their names (default: all)")
    parser.add_argument("--list", action="store_true", help="list the rows")
    parser.add_argument("--quick", action="store_true", help="shrink the problems, only to see that the rows work")
    parser.add_argument(
        "--patience", type=float, default=math.inf, help="stop a peer at this many times what the target needs"
    )
    options = parser.parse_args()
    known = all_rows()
    if unknown := [start for start in options.rows if not any(name.startswith(start) for name in known)]:
        parser.error(f"no row starts with {unknown[0]!r}; see --list")
    rows = {name: row for start in options.rows or [""] for name, row in known.items() if name.startswith(start)}
    if options.list:
        print("\n".join(rows))
        return 0
    corpus = os.environ.get("HEDGEROW_SMPS_CORPUS")
    bench = Bench(Path(corpus).resolve() if corpus else None, options.quick, options.patience)
    print("| Measurement | Hedgerow | Compared with | Result | Target | Note |\n|---|---|---|---|---|---|", flush=True)
    failed = False
    for name, row in rows.items():
        try:
            print("\n".join(map(table_line, row(bench))), flush=True)
        except BenchmarkError as error:
            print(f"{name}: {error}", file=sys.stderr, flush=True)
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
