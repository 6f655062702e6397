"""Every released name, argument and attribute. Lines may be added to these tables, but never changed or removed."""

import asyncio
import dataclasses
import importlib
import inspect
import json
import math
import pickle
import time

import pandas as pd
import pytest

import timingkit as tk
from tests.support import python

RESAMPLING = "n_resamples=1999, rng=None"
QUEUE = "interarrivals, services, *, method='auto', calibrate=False, traffic=1.0, confidence_level=0.95, "
QUEUE += "n_resamples=999, rng=None"
CLOSED = "*, users, service, think, duration, policy='ps', warmup=None, rng=None"
RULES = "*, collector=None, name=None, failed=None"
FUNCTIONS = {
    "timed": "name=None, *, clock=None",
    "user": "",
    "exponential": "mean",
    "Collector": "path=None, *, clock='monotonic', max_events=5000000, max_names=2000",
    "default_collector": "",
    "Clock": "read, *, tick=None",
    "disable": "",
    "enable": "",
    "instrument": f"client, {RULES}",
    "integrations.asgi.TimingMiddleware": f"app, {RULES}",
    "integrations.wsgi.TimingMiddleware": f"app, {RULES}",
    "read": "path, *, run=None, unit=None, duration=None, name=None, start=None, end=None, ok=None, user=None, "
    "time_unit=None, encoding=None, decimal=None, date_order=None",
    "report": f"source=None, *, warmup='auto', confidence_level=0.95, tolerance=0.1, names=None, {RESAMPLING}",
    "compare": "before, after, *, statistic='mean', margin=0.05, warmup='auto', confidence_level=0.95, names=None, "
    + RESAMPLING,
    "Estimate": "value, low, high, confidence_level, method, n, effective_n, reliable, notes=()",
    "Finding": "code, severity, message, next_step, operation=None",
    "mean_ci": f"x, *, confidence_level=0.95, {RESAMPLING}",
    "quantile_ci": "x, q, *, confidence_level=0.95",
    "ticks.estimate": f"readings, tick, *, method='auto', confidence_level=0.95, {RESAMPLING}",
    "ticks.sample_size": "duration, tick, *, tolerance=0.1, confidence_level=0.95",
    "law.check": "events, *, users=None, think_mean=None, confidence_level=0.95",
    "load.Progress": "elapsed, requests, failed, precision",
    "queueing.response_times": "interarrivals, services",
    "queueing.mean_ci": QUEUE,
    "queueing.tandem_mean_ci": QUEUE,
    "simulate.closed_loop": f"{CLOSED}, runs=1",
    "simulate.open_loop": "*, interarrival, service, jobs, rng=None",
    "simulate.study": f"{CLOSED}, runs=1000, progress=None",
}
WINDOW = "last=None, since=None, until=None"
CHOOSING = f"by=None, where=None, {WINDOW}, assume_steady=False"
FUNCTIONS_OF_THE_SECOND_RELEASE = {
    "timed": "name=None, *, labels=None",
    "Collector": "path=None, *, keep=None",
    "integrations.asgi.TimingMiddleware": "app, *, server_timing=False",
    "integrations.wsgi.TimingMiddleware": "app, *, server_timing=False",
    "integrations.prometheus.Exporter": "source=None, *, buckets",
    "integrations.opentelemetry.TimingSpanProcessor": "collector=None, *, attributes=()",
    "read": f"path, *, {WINDOW}, format=None, iterations=None, sheet=None",
    "report": f"source=None, *, {CHOOSING}, sort=None, percentiles=None",
    "compare": f"before, after=None, *, baseline=None, {CHOOSING}",
    "bench": "baseline, *candidates, setup=None, margin=0.02, max_time=10, confidence_level=0.95",
    "mean_ci": "x, *, assume_steady=False",
    "quantile_ci": "x, q, *, assume_steady=False",
    "law.check": "events, *, assume_steady=False",
    "load.capacity": "action, *, require, confidence_level=0.95",
    "load.acapacity": "action, *, require, confidence_level=0.95",
}
OUTPUTS = {"to_frame": "", "to_json": "", "save": "path", "findings": tuple, "confidence_level": float}
Estimate = tk.Estimate
# A text gives a method's arguments, and a type an attribute's.
MEMBERS = {
    "collector": {
        "timed": FUNCTIONS["timed"],
        "station": "name",
        "record": "name, duration, *, start=None, ok=True",
        **dict.fromkeys(("user", "events", "report", "flush", "reset", "close"), ""),
    },
    "user": {"request": "name", "think": "seconds", "athink": "seconds"},
    "request": {"fail": ""},
    "station": {"arrive": ""},
    "job": {"start": "", "finish": "*, ok=True"},
    "report": OUTPUTS | {"require": "*requirements", "law": tk.law.LawCheck},
    "operation": {
        "name": str,
        "count": int,
        "failed": int,
        **dict.fromkeys(("mean", "p50", "p95", "p99", "throughput", "error_rate"), Estimate),
        "quantile": "q",
        "warmup": float,
        "tick": float,
        "station": type(None),
    },
    "split": {
        "waiting": Estimate,
        "service": Estimate,
        "utilisation": float,
        "misfit": str | None,
        "what_if": "traffic",
    },
    "comparison": OUTPUTS
    | {"verdict": str, "ratio": Estimate, "statistic": str, "margin": float, "added": tuple, "removed": tuple}
    | {"require_not_slower": ""},
    "change": {
        "name": str,
        **dict.fromkeys(("before", "after", "ratio", "error_rate_before", "error_rate_after"), Estimate),
        "verdict": str,
        "more_errors": bool,
    },
    "estimate": {
        **dict.fromkeys(("value", "low", "high", "confidence_level"), float),
        "method": str,
        "n": int,
        "effective_n": int | float,
        "reliable": bool,
        "notes": tuple,
        "sample_size": "tolerance=0.1",
    },
    "finding": dict.fromkeys(("code", "severity", "message", "next_step"), str) | {"operation": str | None},
    "law": {
        "holds": bool,
        "users": int,
        "window": tuple,
        "findings": tuple,
        **{form + name: Estimate for form in ("", "direct_", "indirect_") for name in ("throughput", "response_time")},
        "think_time": Estimate,
        **dict.fromkeys(("unaccounted", "v_r", "v_z", "v_rz", "c_r", "c_x"), float),
        "covariance": object,
        "more_efficient": str,
        "rule_of_thumb": str,
        "run_length": "tolerance=0.01",
    },
    "tandem": {"stations": tuple, "total": Estimate},
    "study": {
        "table": pd.DataFrame,
        **dict.fromkeys(("throughput", "response_time", "c_r", "c_x"), float),
        "more_efficient": str,
        "runs": int,
        "exact": bool,
    },
}
VERBOSE = {"to_text": "*, verbose=False", "save": "path, *, verbose=False"}
SPENT = {**dict.fromkeys(("total", "self_time", "share"), float), "total_interval": tuple | None}
MEMBERS_OF_THE_SECOND_RELEASE = {
    "collector": {"timed": "name=None, *, labels=None", "record": "name, duration, *, labels=None"},
    "user": {"request": "name, *, labels=None"},
    "report": VERBOSE | {"require": "*requirements, strict=True", "tree": tuple, "steps": tuple},
    "operation": SPENT
    | dict.fromkeys(("labels", "failures", "other_percentiles"), dict)
    | dict.fromkeys(("server_time", "outside_time"), Estimate | None)
    | {"max": float},
    "branch": SPENT | {"name": str, "count": int, "children": tuple},
    "comparison": VERBOSE | {"require_not_slower": "*, strict=True"},
    "change": {"labels": dict, "margin": float, "baseline": str | None},
    "capacity": OUTPUTS | VERBOSE | {"users": Estimate, "rate": type(None), "throughput": Estimate, "steps": tuple},
    "step": {
        **dict.fromkeys(("load", "start", "seconds"), int | float),
        **dict.fromkeys(("count", "failed"), int),
        **dict.fromkeys(("throughput", "mean", "p95", "measured"), Estimate),
        "outcome": str,
    },
}
MODEL = {"users": 3, "service": tk.exponential(1), "think": tk.exponential(3), "duration": 500}


def assert_still_takes(function, arguments):
    """New arguments are welcome, if they have defaults and move no old one."""
    old, new = (inspect.signature(each).parameters for each in (eval(f"lambda {arguments}: 0"), function))
    for position, (name, parameter) in enumerate(old.items()):
        assert new[name].kind == parameter.kind, name
        assert parameter.default is parameter.empty or new[name].default == parameter.default, name
        assert parameter.kind == parameter.KEYWORD_ONLY or list(new)[position] == name
    added = [parameter for name, parameter in new.items() if name not in old]
    assert all(each.default is not each.empty or each.kind == each.VAR_KEYWORD for each in added)


def stepped_test():
    rows = [(time, user) for user in range(4) for time in range(100 * user, 400)]
    return pd.DataFrame(rows, columns=["start", "user"]).assign(name="a", kind="request", duration=0.1, ok=True)


@pytest.fixture(scope="module")
def objects():
    collector, report = tk.Collector(), tk.report(tk.simulate.closed_loop(**MODEL))
    queue = tk.report(tk.simulate.open_loop(interarrival=tk.exponential(1), service=0.5, jobs=50))
    comparison = tk.compare([1.0, 2.0], [1.0, 3.0])
    capacity = tk.load.capacity(stepped_test(), require="mean < 1s")
    return {
        "capacity": capacity,
        "step": capacity.steps[0],
        "branch": report.tree[0],
        "collector": collector,
        "user": collector.user(),
        "request": collector.user().request("page"),
        "station": collector.station("queue"),
        "job": collector.station("queue").arrive(),
        "report": report,
        "operation": report["request"],
        "split": queue["station"].station,
        "comparison": comparison,
        "change": comparison["values"],
        "estimate": report["request"].mean,
        "finding": comparison.findings[0],
        "law": tk.law.check(tk.simulate.closed_loop(**MODEL)),
        "tandem": tk.queueing.tandem_mean_ci([1, 2, 1], [[0.1, 0.2, 0.3], [0.3, 0.2, 0.1]]),
        "study": tk.simulate.study(**MODEL, runs=3),
    }


@pytest.mark.parametrize(("name", "arguments"), [*FUNCTIONS.items(), *FUNCTIONS_OF_THE_SECOND_RELEASE.items()])
def test_a_function_takes_its_released_arguments(name, arguments):
    module, _, function = f"timingkit.{name}".rpartition(".")
    assert_still_takes(getattr(importlib.import_module(module), function), arguments)


@pytest.mark.parametrize(
    ("kind", "member", "expected"),
    [
        (kind, member, expected)
        for release in (MEMBERS, MEMBERS_OF_THE_SECOND_RELEASE)
        for kind, members in release.items()
        for member, expected in members.items()
    ],
)
def test_an_object_has_its_released_member(objects, kind, member, expected):
    value = getattr(objects[kind], member)
    if isinstance(expected, str):
        assert_still_takes(value, expected)
    else:
        assert isinstance(value, expected)


def test_results_are_of_their_public_classes(objects):
    classes = {"report": tk.Report, "finding": tk.Finding, "law": tk.law.LawCheck, "study": tk.simulate.Study}
    assert all(isinstance(objects[name], kind) for name, kind in (classes | {"tandem": tk.queueing.Tandem}).items())
    assert isinstance(tk.default_collector(), tk.Collector)
    assert issubclass(tk.InputError, ValueError)
    assert objects["law"].covariance.shape == (3, 3)
    assert set(objects["law"].run_length()) == {"throughput", "response_time"}
    assert "of their time accounted for" in str(objects["law"])
    assert "Over 3 runs" in str(objects["study"])
    assert list(objects["study"].table) == [
        f"{metric}_{figure}" for figure in ("error", "bias") for metric in ("response_time", "throughput")
    ]


def test_a_star_import_gives_every_top_level_name():
    names = {name.partition(".")[0] for name in FUNCTIONS} - {"integrations"} | {"Report", "InputError", "bench"}
    assert names <= set(python("-c", "from timingkit import *; print(*dir())").stdout.split())


def test_an_open_limit_is_infinite_and_an_unknown_value_is_nan():
    operation = tk.report(tk.simulate.open_loop(interarrival=1, service=0.5, jobs=1))["station"]
    assert operation.mean.high == math.inf
    assert math.isnan(operation.throughput.value)


def test_every_named_choice_is_accepted():
    for method in ("auto", "normal", "t", "standard", "bootstrap-t", "variance-stabilised", "percentile"):
        assert tk.queueing.mean_ci([1, 1, 1], [0.1, 0.2, 0.3], method=method).value == pytest.approx(0.2)
    for method in ("auto", "wald"):
        assert tk.ticks.estimate([0, 0, 0, 4], 4, method=method).value == 1
    for policy in ("ps", "fcfs", "lcfs", "las", "srpt"):
        assert set(tk.simulate.closed_loop(**MODEL, policy=policy)["kind"]) == {"request", "think"}
    for clock in ("monotonic", "coarse", "thread_cpu", "process_cpu", tk.Clock(time.time, tick=1)):
        assert tk.Collector(clock=clock).timed(abs)(-1) == 1


@pytest.mark.parametrize("run", [tk.load.run, lambda *action, **options: asyncio.run(tk.load.arun(*action, **options))])
@pytest.mark.parametrize(
    "shape", [{"users": 2, "think": 0.01}, {"rate": 99, "arrivals": "constant", "max_in_flight": 9}]
)
def test_the_driver_takes_its_released_options(run, shape):
    collector, updates = tk.Collector(), []
    options = {"duration": 0.3, "precision": 0.5, "name": "nap", "warmup": 0, "confidence_level": 0.9}
    report = run(lambda: time.sleep(0.001), **shape, **options, collector=collector, progress=updates.append)
    assert (type(report), report.confidence_level) == (tk.Report, 0.9)
    assert report["nap"].count == collector.report()["nap"].count
    assert isinstance(updates[0], tk.load.Progress)


def test_the_driver_takes_the_options_of_the_second_release():
    options = {"ramp_up": 0.05, "setup": dict, "assume_steady": True, "sort": "name", "percentiles": [90]}
    report = tk.load.run({"b": lambda state: None, "a": (lambda state: None, 2)}, think=0.001, duration=0.5, **options)
    assert list(report) == ["a", "b"]
    assert list(report["a"].other_percentiles) == ["p90"]


@pytest.mark.parametrize("shape", [{"think": 0.01, "max_users": 2, "vary": "users"}, {"max_rate": 50}])
def test_a_search_takes_its_released_options(shape):
    options = {"max_time": 0.3, "precision": 0.2, "setup": dict, "name": "nap", "progress": lambda progress: None}
    found = tk.load.capacity(lambda state: time.sleep(0.001), require="nap p95 < 1s", **shape, **options)
    assert (found.users is None) == ("max_rate" in shape)


def test_findings_and_estimates_are_plain_data(objects):
    finding = objects["finding"]
    assert tk.Finding(**json.loads(json.dumps(dataclasses.asdict(finding)))) == finding
    thin = tk.mean_ci([1.0, 2.0, 4.0])
    assert json.loads(json.dumps(dataclasses.asdict(thin)))["notes"] == list(thin.notes) != []
    assert pickle.loads(pickle.dumps((finding, thin))) == (finding, thin)
