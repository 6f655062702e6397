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
from timingkit.api.result import render
from timingkit.cli.arguments import build_parser
from timingkit.driving.capacity.capacity_test import CapacityTest
from timingkit.driving.load.load_test import LoadTest
from timingkit.findings import catalogue
from timingkit.model import reasons
from timingkit.model.note import Reason, options_named_in
from timingkit.model.spellings import IN_PYTHON, as_flags

REASONS = [each for each in vars(reasons).values() if isinstance(each, Reason)]
PLAIN = [text for entry in catalogue.ENTRIES for text in (entry.message, entry.next_step)]
PLAIN += [each.template for each in REASONS]
WITH_OPTIONS = [entry.next_step_with_options for entry in catalogue.ENTRIES]
WITH_OPTIONS += [each.template_with_options for each in REASONS]
COMMANDS = build_parser()._subparsers._group_actions[0].choices
FLAGS = {flag for parser in COMMANDS.values() for flag in parser._option_string_actions}


def arguments_of(*functions):
    return {name for function in functions for name in inspect.signature(function).parameters}


def test_every_option_that_a_remedy_names_exists():
    text = " ".join(PLAIN + WITH_OPTIONS)
    named = [name for template in WITH_OPTIONS for name in options_named_in(template)]
    assert set(as_flags(named).values()) | set(re.findall(r"--[\w-]+", text)) <= FLAGS
    assert set(IN_PYTHON) <= arguments_of(tk.report, tk.compare, LoadTest, CapacityTest)
    for function, argument in re.findall(r"tk\.(\w+)\((?:\w+, )?(\w+)=", text):
        assert argument in arguments_of(getattr(tk, function))


def test_a_reader_with_no_options_is_offered_none():
    assert [template for template in PLAIN if options_named_in(template)] == []
    assert [template for template in WITH_OPTIONS if template and not options_named_in(template)] == []


def test_each_reason_has_a_code_of_its_own():
    assert len({each.code for each in REASONS}) == len(REASONS)


def test_one_result_speaks_to_each_reader_in_their_own_terms():
    report = tk.report(s.calls().eval("duration = duration * (1 + 9 * (start < 2))"))
    assert "pass --warmup 0." in render(report, "json", spellings=as_flags(["warmup"]))
    assert "It is still in the count." in render(report, "json", spellings={})
    assert "pass warmup=0." in report.to_json()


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
