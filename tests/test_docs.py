"""The examples and the docs' code run, and the docs keep up with the product."""

import re
import shlex
from collections.abc import Mapping

import pytest

import timingkit as tk
from tests.support import ROOT, python, script
from timingkit.analysis.calls.tail import Cause, Tail
from timingkit.analysis.capacity.steps import Step
from timingkit.api.capacity import Capacity
from timingkit.cli.arguments import build_parser
from timingkit.findings import catalogue

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = sorted(
    path.name for path in (ROOT / "examples").glob("*.py") if path.stem not in ("local_server", "locustfile")
)
EXPECTED = {  # 0 stands for any count
    "closed_loop.py": {"home page": 0},
    "time_functions.py": dict.fromkeys(("parse", "save", "sort", "whole job"), 600),
    "with_aiohttp.py": {"search": 0, "GET /search": 0},
    "with_fastapi.py": {"GET /orders/{order}": 200},
    "with_flask.py": {"GET /orders/{order}": 200},
    "with_executor.py": {"thumbnails": 300},
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def counts(output):
    """By operation, from the report's table."""
    table = output.partition(" count ")[2].partition("\n\n")[0].partition("\n")[2]
    rows = re.findall(r"^(\S.*?)(?:  +|\n +)([\d,]+)  ", table, re.MULTILINE)
    return {name: int(count.replace(",", "")) for name, count in rows}


@pytest.mark.parametrize("example", SCRIPTS)
def test_an_example_reports_on_what_it_did(example):
    output, expected = python(ROOT / "examples" / example).stdout, EXPECTED.get(example, {"GET /orders/{id}": 200})
    assert ", none failed" in output
    assert {name: count * bool(expected.get(name)) for name, count in counts(output).items()} == expected, output


def test_the_locust_example_reports_on_its_route(server):
    options = ["--headless", "--users", 2, "--run-time", "2s", "--host", server.url]
    assert counts(python("-m", "locust", *options, cwd=ROOT / "examples").stdout)["GET /orders/{id}"] >= 2


def wording(line):
    return re.findall(r"[a-z_]{3,}", line)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_a_pages_python_runs_and_prints_what_the_page_shows(page, tmp_path):
    output = python(script(tmp_path, "\n".join(blocks(page, "python"))), cwd=tmp_path).stdout
    shown = re.findall(r"^```python\n(?:(?!```).)*```\s*```text\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    for line in (line for text in shown for line in text.splitlines() if wording(line)):
        assert any(wording(each)[: len(wording(line))] == wording(line) for each in output.splitlines()), output
    assert re.search(r"\d", output)
    assert not re.search(r"\bnan\b|nothing to report", output)


def test_every_command_in_the_docs_is_valid():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("timingkit ")]
    assert len({build_parser().parse_args(command).command for command in commands}) == 13


def test_links_lead_somewhere():
    links = [page.parent / target for page in PAGES for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert [link for link in links if not link.exists()] == []


def test_every_finding_and_public_name_is_documented():
    found = {entry.code for entry in catalogue.ENTRIES}
    assert found - set(re.findall(r"`(\w+)`", (ROOT / "docs/reports.md").read_text())) == set()
    assert [name for name in tk.__all__ if f"tk.{name}" not in (ROOT / "docs/reference.md").read_text()] == []


def test_the_reference_describes_every_public_field():
    events = tk.simulate.open_loop(interarrival=1, service=0.5, jobs=50)
    report, comparison = tk.report(events), tk.compare(events, events)
    kinds = [tk.Estimate, tk.Finding, tk.Collector, tk.law.LawCheck, tk.queueing.Tandem, tk.simulate.Study]
    kinds += [tk.load.Progress, Step, Capacity, Tail, Cause]
    results = [report, report["station"], report["station"].station, report.tree[0], comparison, comparison["station"]]
    rows = [line.split(" | ")[0] for line in (ROOT / "docs/reference.md").read_text().splitlines() if " | " in line]
    described = set(re.findall(r"`(?:tk\.)?([\w.]+)", " ".join(rows))) | set(dir(Mapping)) | {"index"}
    fields = {name for each in kinds + results for name in (*dir(each), *getattr(each, "__dataclass_fields__", ()))}
    assert {name for name in fields - described if not name.startswith("_")} == set()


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
