import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from browser import evaluated, needs_chromium
from random_problems import random_problem

import hedgerow
from hedgerow.cli.report import figures
from hedgerow.cli.report.page import page
from hedgerow.engine.model.listed import ArrayProblem
from hedgerow.engine.model.result import Iteration

MARKUP = '<img src=x onerror="alert(1)">$x^$&'

SURVEY = """doc => ({
    sections: [...doc.querySelectorAll('section')].map(section => section.id),
    named: [...doc.querySelectorAll('header, section')].filter(s => s.textContent.includes('<img src')).map(s => s.id),
    text: doc.body.innerText,
    foreign: doc.querySelectorAll('img, script, link, iframe, [src]').length,
    loaded: doc.defaultView.performance.getEntriesByType('resource').length,
    overflow: doc.documentElement.scrollWidth - doc.documentElement.clientWidth,
    drawings: [...doc.querySelectorAll('svg')].map(svg => Math.min(svg.clientHeight, svg.getBBox().height)),
})"""


def full_result(name):
    """A result with every part that a report can show, and ``name`` wherever a user's text can be."""
    share = random_problem(2, stages=3).whole
    tree = replace(share.tree, names=[f"{name}{scenario}" for scenario in share.scenarios])
    result = hedgerow.solve(ArrayProblem(replace(share, tree=tree), name), "extensive")
    value, towns = result.objective, [f"{name}{number}" for number in range(6)]
    return replace(
        result,
        message=name,
        first_stage={name: 2.0, "other": -1.0},
        history=(
            Iteration(1, 0.1, None, None, None),
            *(Iteration(n, n / 10, value + 4.0**-n, value - 9.0**-n, 3.0**-n) for n in range(2, 9)),
            Iteration(9, 1.0, value, value, 0.0),
        ),
        details={
            "policy": {"label": name, "children": [{"label": "wet", "children": [{"label": name}]}, {"label": "dry"}]},
            "network": {
                "nodes": [{"name": town, "capacity": 3.0 * number} for number, town in enumerate(towns)],
                "arcs": [{"ends": [towns[n], towns[(n + 1) % 4]], "capacity": float(n)} for n in range(5)],
            },
            "tradeoff": {
                "x_label": name,
                "y_label": name,
                "points": [{"x": x, "y": 100 / x, "label": name} for x in (1, 2, 4)],
            },
            name: {name: [name, 1.5], "rows": [{name: name, "cost": 1.0}, {name: 2, "cost": None}]},
        },
    )


@pytest.mark.slow
@needs_chromium
def test_the_page_in_a_browser(tmp_path):
    results = {
        "full": full_result(MARKUP),
        "long": full_result("W" * 300),
        "sample": hedgerow.solve(random_problem(1).sample(5), "extensive"),
        "none": hedgerow.solve(random_problem(4, wild=True), "extensive"),
    }
    for name, result in results.items():
        hedgerow.write_result(result, tmp_path / name)
        (tmp_path / f"{name}.html").write_text(page(tmp_path / name / "result.json"), encoding="utf-8")
    pages = [(f"{name}.html", width) for width in (1100, 380) for name in results]
    seen = evaluated(tmp_path, pages, SURVEY)
    for survey, which in zip(seen, pages, strict=True):
        assert (survey["foreign"], survey["loaded"], survey["overflow"]) == (0, 0, 0), which
        assert all(height > 20 for height in survey["drawings"]), which
        assert not re.search(r"\b(None|nan|Undefined)\b", survey["text"]), which
    full, _, sample, none = seen[:4]
    with_names = ["answer", "first-stage", "policy", "network", "tradeoff", "costs", "tree"]
    assert full["sections"] == [*with_names, "convergence", "time", "details"]
    assert full["named"] == ["", *with_names, "details"]
    assert len(full["drawings"]) == 6 and f"{results['full'].objective:.10g}" in full["text"]
    assert "estimate from a sample of 5 scenarios" in sample["text"]
    assert results["none"].status in none["text"] and "costs" not in none["sections"]


def test_the_command_replaces_only_its_own_page(cli):
    assert "--output" in cli.refusal("report", "out")
    solve = ("solve", "model.py", "--method", "extensive", "--output", "out")
    cli(*solve)
    assert cli("report", "out", "--json").json == {"report": "out/report.html"}
    assert "earlier report" in cli("report", "out").out
    assert "would be overwritten" in cli.refusal("report", "out", "--output", "model.py")
    assert "Cannot write" in cli.refusal("report", "out", "--output", "nowhere/page.html")
    assert "out/earlier-1" in cli(*solve).err
    assert (cli.folder / "out/earlier-1/report.html").exists() and not (cli.folder / "out/report.html").exists()


@pytest.mark.parametrize("change", [{"costs": {"mean": 1}}, {"tree": 3}, {"details": {"network": {"nodes": 1}}}])
def test_a_damaged_result_gets_one_line(cli, change):
    cli("solve", "model.py", "--method", "extensive", "--output", "out")
    path = cli.folder / "out/result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    assert "damaged" in cli.refusal("report", "out")


@pytest.mark.parametrize("count", [1, 2, 3, 9, 60])
@pytest.mark.parametrize("shape", ["apart", "star", "ring", "complete"])
def test_a_networks_nodes_are_drawn_apart_and_inside_the_picture(shape, count):
    pairs = {
        "apart": [],
        "star": [(0, n) for n in range(1, count)],
        "ring": [(n, (n + 1) % count) for n in range(count)],
        "complete": [(a, b) for a in range(count) for b in range(a)],
    }[shape]
    nodes = [{"name": n, "capacity": 1.0} for n in range(count)]
    drawn = figures.network({"nodes": nodes, "arcs": [{"ends": ends, "capacity": 1.0} for ends in pairs]})
    points = np.array([(dot.x, dot.y) for dot in drawn.dots])
    assert (points > 0).all() and (points < (figures.WIDTH, drawn.height)).all()
    distances = np.linalg.norm(points[:, None] - points, axis=2)[np.triu_indices(count, 1)]
    assert (distances > 2 * drawn.dots[0].radius).all()


def test_a_folder_of_the_first_format_still_opens():
    folder = Path(__file__).parent / "result-version-1"
    result = hedgerow.read_result(folder)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-108_390))
    assert result.decisions(2)["acres[wheat]"] == pytest.approx(170)
    assert "-108,390" in page(folder / "result.json")
