"""Every example in the README, the docs and the docstrings runs, and prints what it says."""

import ast
import doctest
import importlib
import inspect
import re
from pathlib import Path

import pandas as pd
import pytest

import zidep

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCES = [
    path for path in sorted((ROOT / "zidep").rglob("*.py")) if ">>>" in path.read_text("utf-8")
]

pytestmark = pytest.mark.usefixtures("close_figures")


def name(path):
    return str(path.relative_to(ROOT))


def run_examples(text, names, title):
    test = doctest.DocTestParser().get_doctest(text, names, title, title, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    with pd.option_context("display.width", 200, "display.max_columns", 20):
        assert runner.run(test, clear_globs=False).failed == 0
    names.update(test.globs)


def as_case(page):
    # That page refits the whole panel's models in every resample.
    marks = [pytest.mark.slow] if page.name == "getting-started.md" else []
    return pytest.param(page, marks=marks, id=name(page))


@pytest.mark.parametrize("page", [as_case(page) for page in PAGES])
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    for language, code in re.findall(r"```(python|pycon)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        else:
            run_examples(code, names, name(page))
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("source", SOURCES, ids=name)
def test_docstrings(source):
    for node in ast.walk(ast.parse(source.read_text("utf-8"))):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            run_examples(ast.get_docstring(node) or "", {}, name(source))


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    documented = set(re.findall(r"auto(?:class|function):: ([\w.]+)", reference))
    for module in re.findall(r"automodule:: ([\w.]+)\n +:members:\n", reference):
        documented |= {f"{module}.{name}" for name in importlib.import_module(module).__all__}
    modules = (zidep, zidep.datasets, zidep.plot, zidep.population, zidep.simulation)
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    public -= {module.__name__ for module in modules}
    assert documented == public | {"zidep._accessor.ZIAccessor"}


def test_the_table_of_options_matches_the_signatures():
    text = (ROOT / "docs" / "inputs.md").read_text("utf-8")
    lines = text.split("## Options by entry point")[1].split("\n## ")[0].splitlines()
    header, _, *rows = (line.strip("| ").split("|") for line in lines if line.startswith("|"))
    pair, selector = zidep.ZISpearman, zidep.ZISpearmanSelector
    entry_points = {
        "Matrix, pairs, `bounds`, `heatmap`": [
            [zidep.zi_corr_matrix],
            [zidep.zi_corr_pairs],
            [zidep.plot.bounds],
            [zidep.plot.heatmap],
        ],
        "`joint_table`": [[zidep.plot.joint_table]],
        "One pair's `fit`": [[pair, pair.fit], [zidep.ZIKendall, zidep.ZIKendall.fit]],
        "`partial_fit`": [[pair, pair.partial_fit]],
        "The selector": [[selector, selector.fit]],
    }
    assert [title.strip() for title in header[1:]] == list(entry_points)
    listed = set()
    for options, *cells in rows:
        options = set(re.findall(r"`(\w+)`", options))
        listed |= options
        for cell, alike in zip(cells, entry_points.values(), strict=True):
            for functions in alike:
                taken = {name for own in functions for name in inspect.signature(own).parameters}
                assert options & taken == (set() if cell.strip() == "no" else options)
    shared = set(inspect.signature(zidep.zi_corr_matrix).parameters)
    assert listed == shared - {"X", "Y", "statistic", "method"}
