"""The rules of docs/architecture.md that import-linter cannot check."""

import ast
from pathlib import Path

import timingkit
from timingkit.model.statistics import statistic_named

PACKAGE = Path(timingkit.__file__).parent
HOW_A_LONG_RUN_IS_KEPT = {"Condensed", "Ranks", "LongTrace", "weight"}


def nodes_outside(*folders):
    for file in sorted(PACKAGE.rglob("*.py")):
        name = file.relative_to(PACKAGE).as_posix()
        if not name.startswith(folders):
            yield from (
                (f"{name}:{getattr(node, 'lineno', '')}", node) for node in ast.walk(ast.parse(file.read_bytes()))
            )


def test_only_sketches_and_traces_know_how_a_long_run_is_kept():
    # In a load test, a weight is an action's share of the requests.
    nodes = nodes_outside("estimators/sketches/", "analysis/traces/", "driving/load/", "cli/urls.py")
    found = [
        place
        for place, node in nodes
        if (isinstance(node, ast.alias) and node.name in HOW_A_LONG_RUN_IS_KEPT)
        or (isinstance(node, ast.Attribute) and node.attr in HOW_A_LONG_RUN_IS_KEPT)
    ]
    assert not found, found


def is_the_name_of_a_statistic(value):
    statistic = isinstance(value, str) and statistic_named(value)
    return bool(statistic) and statistic.name == value


def test_no_code_compares_the_name_of_a_statistic():
    # Readers compare the headings of other tools' files.
    comparisons = [each for each in nodes_outside("readers/") if isinstance(each[1], ast.Compare)]
    found = [
        place
        for place, comparison in comparisons
        for node in ast.walk(comparison)
        if isinstance(node, ast.Constant) and is_the_name_of_a_statistic(node.value)
    ]
    assert not found, found


def test_only_analysis_decides_what_is_reliable():
    found = [
        place
        for place, node in nodes_outside("model/", "estimators/", "analysis/")
        if (isinstance(node, ast.keyword) and node.arg == "reliable")
        or (isinstance(node, ast.alias) and node.name in {"distrusted", "doubted"})
    ]
    assert not found, found
