"""A run gives the same answer in each format, in a gate, in `watch` and in a capacity step."""

import csv
import io
import json
import math
import re

import numpy as np
import pandas as pd
import pytest

import timingkit as tk
from benchmarks.harness import seeded
from tests.support import command
from tests.support import scenarios as s
from tests.support.streaming import lower_the_limits
from timingkit.analysis.capacity import steps
from timingkit.analysis.capacity.checks import Check
from timingkit.analysis.operations.grouping import group
from timingkit.analysis.operations.settings import Settings
from timingkit.api.sources import events_of
from timingkit.cli import watch
from timingkit.model.requirement import parse_requirement

BEGAN = 1.7e9
SECONDS = 120
COUNT = 6000
NAMES = ("browse", "buy")
TOTAL = "all requests"
TRAITS = ("failures", "untimed failures", "hangs", "warm-up", "burst", "users")
STATISTICS = ("mean", "p50", "p95", "p99", "throughput", "error_rate")
HEADINGS = {"per second": "throughput", "per s": "throughput", "failed": "error_rate"}
UNITS = {"ms": 1e-3, "s": 1, "min": 60, "%": 0.01, None: 1}
SEEDS = range(11)
EXIT_CODES = {"pass": 0, "fail": 1, "not enough data": 3}


def traits_of(seed):
    """The first runs have one trait each, or none, and the rest have any mixture."""
    if seed <= len(TRAITS):
        return set(TRAITS[seed : seed + 1])
    rng = seeded("traits", seed)
    traits = {trait for trait in TRAITS if rng.random() < (0.2 if trait == "burst" else 0.45)}
    # Only a run folder knows of hangs, and only a table has failures without a duration.
    return traits - {"untimed failures"} if "hangs" in traits else traits


def named(seed):
    return "+".join(sorted(traits_of(seed))) or "sound"


def make_run(folder, seed):
    traits = traits_of(seed)
    rng = seeded("one answer", seed)
    duration = rng.lognormal(math.log(0.01), 0.4, COUNT)
    start = np.sort(rng.uniform(0, SECONDS, COUNT))
    user = np.full(COUNT, -1)
    if "warm-up" in traits:
        duration[: COUNT // 10] *= np.linspace(8, 1, COUNT // 10)
    if "burst" in traits:  # They are all sent at once, and then served in turn.
        start = start / SECONDS
        duration = np.cumsum(duration) + 1 - start
    elif "users" in traits:
        user = np.arange(COUNT) % 8
        cycles = (duration + rng.exponential(0.15, COUNT)).reshape(-1, 8)
        start = np.cumsum(cycles, axis=0).ravel() - duration
    events = pd.DataFrame({"name": rng.choice(NAMES, COUNT), "start": BEGAN + start, "duration": duration})
    events = events.assign(user=user, ok=True)
    if "failures" in traits:
        events.loc[rng.random(COUNT) < rng.choice([0.005, 0.1]), "ok"] = False
    if "untimed failures" in traits:
        events.loc[rng.random(COUNT) < rng.choice([0.03, 0.3]), ["ok", "duration"]] = False, math.nan
        table = events.assign(kind="request", user=events["user"].where(user >= 0).astype("Int64"))
        table.sort_values("start").to_parquet(file := folder.with_suffix(".parquet"))
        return file
    hangs = (rng.random(COUNT) < 0.08) & ("hangs" in traits)
    in_flight = events.loc[hangs, ["name", "user", "start"]].to_numpy().tolist()
    # The last word from the process comes long after any sound request has ended.
    last_word = BEGAN + 10 * SECONDS if in_flight else float((events["start"] + events["duration"]).max())
    return s.run_file(folder, events[~hangs].sort_values("start"), in_flight=in_flight, time=last_word)


@pytest.fixture(params=["held", "streamed"])
def way(request, monkeypatch):
    if request.param == "streamed":
        lower_the_limits(monkeypatch, held=1500, sampled=3000)


@pytest.fixture(params=SEEDS, ids=named)
def run(request, tmp_path):
    return make_run(tmp_path / "run", request.param)


def figures_in_python(report):
    return {(name, each): getattr(report[name], each) for name in (*NAMES, TOTAL) for each in STATISTICS}


def cells_in(text):
    """Give each cell of the table, by its row and statistic. Cells are parted by two or more spaces."""
    lines = text.splitlines()
    heading = next(line for line in lines if line.startswith("operation"))
    columns = [HEADINGS.get(each, each) for each in re.split(r"\s{2,}", heading.strip())]
    cells = {}
    for name in (*NAMES, TOTAL):
        row = next(line for line in lines[lines.index(heading) :] if line.startswith(f"{name}  "))
        # A mark or a margin is set off from its number by padding.
        parts = re.split(r"\s{2,}(?![!±\s])", row.strip())
        cells |= {(name, column): cell for column, cell in zip(columns, parts, strict=True) if column in STATISTICS}
    return cells


def assert_it_shows(text, value, where):
    digits, unit = re.search(r"([\d,.]+) ?(ms|min|s|%)?", text).groups()
    digits = digits.replace(",", "")
    decimals = len(digits.partition(".")[2]) or len(digits.rstrip("0")) - len(digits)
    assert float(digits) == pytest.approx(value / UNITS[unit], abs=0.51 * 10**-decimals), (where, text)


def assert_the_cell_shows(cell, estimate, where):
    assert ("!" not in cell) == estimate.reliable, (where, cell)
    assert_it_shows(cell, estimate.value, where)


def rules_around(report, name):
    """There are limits that are surely missed, close to the figure, and far above it."""
    operation = report[name]
    for factor in (0.2, 1.02, 1.5, 30):
        yield f"{name} mean < {operation.mean.value * factor:.6f}s"
        yield f"{name} p95 < {operation.p95.value * factor:.6f}s"
    yield f"{name} error_rate < 2%"
    yield f"{name} error_rate < 50%"


def gate_of(report, rule):
    try:
        report.require(rule)
    except AssertionError:
        has_passed = False
    else:
        has_passed = True
    judgement = json.loads(report.to_json())["requirements"][-1]
    assert has_passed == (judgement["outcome"] == "pass"), rule
    return judgement


@pytest.mark.slow
def test_every_format_shows_the_same_figures_and_marks(run, way, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    report = tk.report(run)
    figures = figures_in_python(report)
    data = json.loads(report.to_json())
    in_json = {each["name"]: each for each in data["operations"]} | {TOTAL: data["all_requests"]}
    in_csv = {row["name"]: row for row in csv.DictReader(io.StringIO(command("report", run, "--format", "csv")[1]))}
    for (name, statistic), estimate in figures.items():
        assert in_json[name][statistic]["value"] == pytest.approx(estimate.value)
        assert in_json[name][statistic]["reliable"] == estimate.reliable
        if name != TOTAL:
            assert float(in_csv[name][statistic]) == pytest.approx(estimate.value)
            assert in_csv[name][f"{statistic}_reliable"] == str(estimate.reliable)
    cells = cells_in(command("report", run)[1])
    assert len(cells) >= 4 * 3
    for where, cell in cells.items():
        assert_the_cell_shows(cell, figures[where], where)


@pytest.mark.slow
def test_the_gate_judges_the_figure_that_the_table_shows(run, way):
    figures = figures_in_python(tk.report(run))
    report = tk.report(run)
    for name in ("buy", TOTAL):
        for rule in rules_around(report, name):
            requirement = parse_requirement(rule)
            estimate = figures[name, requirement.statistic.name]
            judgement = gate_of(report, rule)
            if judgement["outcome"] == "pass":
                assert estimate.value <= requirement.limit, rule
                assert estimate.high <= requirement.limit, rule
            if estimate.reliable and estimate.low > requirement.limit:
                assert judgement["outcome"] == "fail", rule
            quoted = re.search(r"(Measured|successes alone measured) ([\d,.]+ ?(ms|min|s|%))", judgement["reason"])
            if quoted[1] == "Measured":
                assert_it_shows(quoted[2], estimate.value, rule)
        assert command("report", run, "--require", rule)[0] == EXIT_CODES[judgement["outcome"]]


def test_a_sound_run_gets_reliable_figures_and_clear_verdicts(way, tmp_path):
    """Without this, answers that all gave up would agree too."""
    report = tk.report(make_run(tmp_path / "run", seed=len(TRAITS)))
    for name in (*NAMES, TOTAL):
        assert report[name].mean.reliable, name
        assert gate_of(report, f"{name} mean < 16ms")["outcome"] == "pass"
        assert gate_of(report, f"{name} mean < 5ms")["outcome"] == "fail"


@pytest.mark.parametrize("seed", [each for each in SEEDS if "untimed failures" not in traits_of(each)], ids=named)
@pytest.mark.slow
def test_watch_shows_what_a_report_of_its_window_does(seed, way, tmp_path, monkeypatch):
    run = make_run(tmp_path / "run", seed)
    now = BEGAN + 2 * SECONDS
    monkeypatch.setattr(watch, "real_epoch_time", lambda: now)
    monkeypatch.setenv("COLUMNS", "200")
    figures = figures_in_python(tk.report(run, since=BEGAN, until=now + watch._SKEW))
    cells = cells_in(command("watch", run, "--count", 1, "--last", f"{2 * SECONDS}s")[1])
    assert len(cells) == len(figures)
    for where, cell in cells.items():
        assert_the_cell_shows(cell, figures[where], where)


@pytest.mark.slow
def test_a_capacity_step_is_judged_as_the_gate_judges_its_events(run, way):
    settings = Settings.checked(warmup=0)
    span = steps.Span(8, BEGAN, BEGAN + 2 * SECONDS, is_rate=True)
    grouped = group(events_of(run), settings.selection)
    [step] = steps.measured(grouped, settings, [span], grouped.load)
    report = tk.report(run, warmup=0)
    assert (step.count, step.requests.failures) == (report[TOTAL].count, report[TOTAL].failed)
    for name in ("buy", TOTAL):
        for rule in rules_around(report, name):
            check = Check(parse_requirement(rule), name, settings.options.tail)
            assert check.outcome(step) == gate_of(report, rule)["outcome"], rule


@pytest.mark.slow
def test_a_streamed_run_has_the_counts_and_verdicts_of_a_held_one(run, monkeypatch):
    held = tk.report(run, warmup=0)
    expected = figures_in_python(held)
    lower_the_limits(monkeypatch, held=1500, sampled=3000)
    streamed = tk.report(run, warmup=0)
    for (name, statistic), estimate in figures_in_python(streamed).items():
        is_exact = statistic in ("mean", "error_rate")
        assert estimate.value == pytest.approx(expected[name, statistic].value, rel=1e-6 if is_exact else 0.05)
    for name in (*NAMES, TOTAL):
        assert (streamed[name].count, streamed[name].failed) == (held[name].count, held[name].failed)
        for rule in rules_around(held, name):
            assert {gate_of(held, rule)["outcome"], gate_of(streamed, rule)["outcome"]} != {"pass", "fail"}, rule
