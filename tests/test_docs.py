"""The examples and the docs' code run, and the docs keep up with the product."""

import re
import shlex

import pytest

import timingkit as tk
from tests.support import ROOT, python, script
from timingkit.cli.arguments import build_parser
from timingkit.model import catalogue

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = sorted(
    path.name for path in (ROOT / "examples").glob("*.py") if path.stem not in ("local_server", "locustfile")
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("example", SCRIPTS)
def test_an_example_prints_a_report(example):
    assert ", 0 failed" in python(ROOT / "examples" / example).stdout


def test_the_locust_example_prints_a_report(server):
    options = ["--headless", "--users", 2, "--run-time", "2s", "--host", server.url]
    assert "GET /orders/{id}: " in python("-m", "locust", *options, cwd=ROOT / "examples").stdout


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_a_pages_python_runs(page, tmp_path):
    assert python(script(tmp_path, "\n".join(blocks(page, "python"))), cwd=tmp_path).stdout


def test_every_command_in_the_docs_is_valid():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("timingkit ")]
    assert len({build_parser().parse_args(command).command for command in commands}) == 12


def test_links_lead_somewhere():
    links = [page.parent / target for page in PAGES for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert [link for link in links if not link.exists()] == []


def test_every_finding_and_public_name_is_documented():
    found = {entry.code for entry in catalogue.ENTRIES}
    assert found - set(re.findall(r"`(\w+)`", (ROOT / "docs/reports.md").read_text())) == set()
    assert [name for name in tk.__all__ if f"tk.{name}" not in (ROOT / "docs/reference.md").read_text()] == []


def test_a_type_checker_sees_lazy_names_and_decorated_signatures(tmp_path):
    source = """
        import timingkit as tk

        @tk.timed
        def bare(a: int) -> str: return ""

        @tk.timed("named", clock="coarse")
        async def named(a: int) -> str: return ""

        reveal_type((bare, named, tk.mean_ci([1.0]).low, tk.report()["x"].count, tk.ticks.sample_size(1, 1)))
        with tk.timed("block"):
            tk.reprot()
    """
    output = python(
        "-m", "mypy", "--strict", "--follow-imports=silent", script(tmp_path, source), cwd=ROOT, check=False
    ).stdout
    revealed = "tuple[def (a: int) -> str, def (a: int) -> typing.Coroutine[Any, Any, str], float, int, int]"
    assert revealed in output.replace("builtins.", "")
    assert output.count("error:") == output.count('no attribute "reprot"') == 1
