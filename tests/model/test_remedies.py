"""A remedy names an option as its reader would type it, and only one that exists."""

import inspect
import json
import re
import time

import pandas as pd
import pytest

import timingkit as tk
from tests.support import command
from tests.support import scenarios as s
from timingkit.cli.arguments import build_parser
from timingkit.driving.capacity.capacity_test import CapacityTest
from timingkit.driving.load.load_test import LoadTest
from timingkit.findings import catalogue
from timingkit.model import reasons, remedies

TEMPLATES = [entry.next_step for entry in catalogue.ENTRIES]
TEMPLATES += [each.template for each in vars(reasons).values() if isinstance(each, reasons.Reason)]
COMMANDS = build_parser()._subparsers._group_actions[0].choices
FLAGS = {flag for parser in COMMANDS.values() for flag in parser._option_string_actions}


def arguments_of(*functions):
    return {name for function in functions for name in inspect.signature(function).parameters}


def test_every_option_that_a_remedy_names_exists():
    text = " ".join(TEMPLATES)
    assert set(remedies.as_flags(re.findall(r"<(\w+)", text)).values()) | set(re.findall(r"--[\w-]+", text)) <= FLAGS
    assert set(remedies.offered()) <= arguments_of(tk.report, tk.compare, LoadTest, CapacityTest)
    for function, argument in re.findall(r"tk\.(\w+)\((?:\w+, )?(\w+)=", text):
        assert argument in arguments_of(getattr(tk, function))


@pytest.mark.parametrize("spellings", [{}, remedies.offered(), remedies.as_flags(["warmup", "last", "timeout"])])
def test_no_markup_is_left_in_a_remedy(spellings):
    with remedies.offering(spellings):
        assert [text for text in map(remedies.spelled, TEMPLATES) if re.search(r"\[\[|\]\]|<\w|\|", text)] == []


def next_step(findings, code):
    return next(each["next_step"] for each in json.loads(findings)["findings"] if each["code"] == code)


def test_a_command_names_its_flag_and_python_its_argument(tmp_path):
    events = s.calls().eval("duration = duration * (1 + 9 * (start < 2))")
    events.to_csv(file := tmp_path / "events.csv", index=False)
    assert next_step(command("report", file, "--format", "json")[1], "warmup") == "To keep it, pass --warmup 0."
    assert next_step(tk.report(file).to_json(), "warmup") == "To keep it, pass warmup=0."
    assert "--verbose shows" in command("report", file)[1]
    assert "to_text(verbose=True) shows" in " ".join(str(tk.report(file)).split())


def test_a_benchmark_offers_no_warmup_option_even_in_a_later_gate():
    began = time.monotonic()
    report = tk.bench(lambda: time.sleep((time.monotonic() - began) / 100), max_time=0.7, margin=0)
    with pytest.raises(AssertionError) as failure:
        report.require(f"mean < {report['function'].mean.value}s")
    assert {"drift", "warmup", "wander", "thin_data"} & {finding.code for finding in report.findings}
    assert "warmup" not in str(failure.value) + " ".join(finding.next_step for finding in report.findings)


def test_a_test_that_has_been_run_offers_no_options_of_a_search():
    rows = [(time, user) for user in range(4) for time in range(100 * user, 400)]
    events = pd.DataFrame(rows, columns=["start", "user"]).assign(name="a", kind="request", duration=0.1, ok=True)
    found = tk.load.capacity(events, require="mean < 1s")
    assert next_step(found.to_json(), "limit_not_reached").startswith("Test with more users")
