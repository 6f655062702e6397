"""Every released command, flag, exit code and variable. Lines may be added here, but never changed or removed."""

import importlib.metadata
import json
import os
import re
from pathlib import Path

import pytest

import timingkit as tk
from tests.support import command, python, script

INPUTS = Path(__file__).parent / "inputs"
OUTPUT = "--warmup --confidence --format -o --output"
READING = "--run --unit --duration --name --start --end --ok --user --time-unit --encoding --decimal --date-order"
FLAGS = {
    "demo": "--duration -o --output",
    "report": f"--tolerance --filter --require {OUTPUT} {READING}",
    "compare": f"--before --after --statistic --margin --fail-if-slower --filter {OUTPUT} {READING}",
    "run": f"--path -m --filter {OUTPUT}",
    "load": "--users --think --rate --arrivals --max-in-flight --duration --precision -X --method -H --header --body "
    f"--timeout --path --require {OUTPUT}",
    "export": f"-o --output {READING}",
    "clocks": "",
    "plan": "--duration --tick --tolerance --confidence --plot",
    "simulate": "--users --service --think --policy --duration --runs --seed --plot",
}
WINDOW, LABELS, SHOWING = "--last --since --until", "--by --where", "--assume-steady --sort --percentiles -v --verbose"
MORE_READING = "--from --sheet --iterations"
FLAGS_OF_THE_SECOND_RELEASE = {
    "report": f"--lenient {WINDOW} {LABELS} {SHOWING} {MORE_READING}",
    "compare": f"--baseline --lenient --assume-steady -v --verbose {WINDOW} {LABELS} {MORE_READING}",
    "bench": "--against --setup --max-time --python --timeout --margin --fail-if-slower --require --lenient "
    "--confidence --format -o --output -v --verbose",
    "run": f"{LABELS} {SHOWING}",
    "watch": f"--last --interval --count --filter {LABELS}",
    "load": f"--ramp-up --weight --lenient {SHOWING}",
    "capacity": "--require --vary --max-users --max-rate --max-time --precision --think -X --method -H --header --body "
    f"--timeout --weight --confidence --format -o --output -v --verbose {READING} {MORE_READING}",
    "export": f"{WINDOW} {MORE_READING}",
}


@pytest.mark.parametrize(("name", "flags"), [*FLAGS.items(), *FLAGS_OF_THE_SECOND_RELEASE.items()])
def test_a_command_has_its_released_flags(name, flags):
    status, out, _ = command(name, "--help")
    assert status == 0
    assert set(flags.split()) <= set(re.findall(r"(?<![\w-])--?[\w-]+", out))


def test_locust_has_its_released_flags(tmp_path):
    script(tmp_path, "import timingkit.integrations.locust, locust\nclass A(locust.User): pass", "locustfile.py")
    flags = ["--timingkit-path", "run", "--timingkit-report", "report.md", "--timingkit-precision", "2%"]
    assert python("-m", "locust", *flags, "--list", cwd=tmp_path).stdout.split()[-1] == "A"


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["--version"], 0),
        ([], 2),
        (["report", "shop.jtl"], 0),
        (["report", "shop.jtl", "--require", "checkout p95 < 1s", "--require", "checkout throughput > 5/s"], 0),
        (["report", "shop.jtl", "--require", "checkout p95 < 1s", "--require", "checkout mean < 1ms"], 1),
        (["report", "shop.jtl", "--require", "fast"], 2),
        (["report", "shop.jtl", "--require", "checkout error_rate < 2%"], 3),
        (["report", "shop.jtl", "--no-such-flag"], 2),
        (["report", "nothing.jtl"], 2),
        (["compare", "before.csv", "after.csv"], 0),
        (["compare", "after.csv", "before.csv", "--fail-if-slower"], 0),
        (["compare", "--before", "before.csv", "--after", "after.csv", "--fail-if-slower"], 1),
        (["compare", "before.csv", "after.csv", "--fail-if-slower", "--margin", "40%"], 3),
        (["compare", "before.csv", "after.csv", "--fail-if-slower", "--margin", "40%", "--lenient"], 0),
        (["report", "shop.jtl", "--require", "checkout error_rate < 2%", "--lenient"], 0),
        (["report", "shop.jtl", "--require", "all requests p95 < 10s"], 0),
        (["report", "shop.jtl", "--lenient"], 2),
        (["capacity", "shop.jtl", "--require", "p95 < 1s"], 2),
    ],
)
def test_exit_codes(monkeypatch, arguments, status):
    monkeypatch.chdir(INPUTS)
    assert command(*arguments)[0] == status


def test_run_exits_as_its_program_does(tmp_path):
    assert python("-m", "timingkit", "run", script(tmp_path, "raise SystemExit(42)"), check=False).returncode == 42


def test_the_script_and_the_extras_are_installed():
    package = importlib.metadata.distribution("timingkit")
    assert "timingkit" in package.entry_points.select(group="console_scripts").names
    assert {"requests", "httpx", "aiohttp", "locust"} <= set(package.metadata.get_all("Provides-Extra"))


def test_the_variables_name_a_folder_and_a_run_and_switch_recording_off(tmp_path):
    variables = os.environ | {"TIMINGKIT_PATH": str(tmp_path), "TIMINGKIT_RUN": "nightly"}
    for more in ({}, {}, {"TIMINGKIT_DISABLE": "1"}):
        python("-c", "import timingkit as tk; tk.timed(abs)(1)", env=variables | more)
    assert len(tk.read(tmp_path, run="nightly")) == 2


def test_a_variable_chooses_the_python_recorder():
    assert "Python path" in python("-m", "timingkit", "clocks", env=os.environ | {"TIMINGKIT_PURE_PYTHON": "1"}).stdout


@pytest.mark.slow
def test_pytest_has_its_released_flags_and_fixture(tmp_path):
    script(
        tmp_path, "def test_it(timing): timing(dict, require=(), setup=None, margin=0.1, max_time=0.01)", "test_it.py"
    )
    flags = ["--timingkit-report", "report.json", "--timingkit-margin", "5%", "--timingkit-max-time", "1s"]
    assert "1 passed" in python("-m", "pytest", "-p", "no:locust", *flags, cwd=tmp_path).stdout
    assert set(json.loads((tmp_path / "report.json").read_text())) >= {"schema", "report", "comparison"}
    help_text = python("-m", "pytest", "-p", "no:locust", "--help", cwd=tmp_path).stdout
    assert {"against", "python", "timeout"} <= set(re.findall(r"--timingkit-([\w-]+)", help_text))


def test_the_extras_and_the_plugin_of_the_second_release_are_installed():
    package = importlib.metadata.distribution("timingkit")
    assert "timingkit" in package.entry_points.select(group="pytest11").names
    assert {"prometheus", "opentelemetry", "excel", "hdrhistogram"} <= set(package.metadata.get_all("Provides-Extra"))


def test_a_variable_limits_what_a_folder_keeps(tmp_path):
    variables = os.environ | {"TIMINGKIT_PATH": str(tmp_path), "TIMINGKIT_KEEP": "100kB"}
    python("-c", "import timingkit as tk; f = tk.timed(abs); [f(1) for _ in range(50_000)]", env=variables)
    assert 0 < len(tk.read(tmp_path)) < 50_000


def test_the_locust_shape_has_its_released_settings():
    source = """if True:
        from timingkit.integrations.locust import CapacityShape as Shape
        print(Shape.require, Shape.max_users, Shape.max_time, Shape.precision, Shape.spawn_rate, callable(Shape.result))
    """
    assert python("-c", source).stdout == "() 1000 10min 0.1 100 True\n"
