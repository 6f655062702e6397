"""Timing code without editing it: tk.instrument on modules and classes, and timingkit run --time."""

import collections
import json
import os
import pstats
import sys

import pytest

import timingkit as tk
from tests.support import ROOT, command, python, script
from tests.support.traced_code import CHECKS

SHOP = """
    import multiprocessing, subprocess, sys

    def tiny(): pass

    def work(count):
        for _ in range(count):
            tiny()

    def main():
        work(int(sys.argv[1]))
        for method in sys.argv[2:]:
            child = multiprocessing.get_context(method).Process(target=work, args=(int(sys.argv[1]),))
            child.start()
            child.join()

    if __name__ == "__main__":
        main()
"""


def run(folder, *arguments, **variables):
    done = python("-m", "timingkit", "run", "--format=json", *arguments, cwd=folder, env=os.environ | variables)
    return {each["name"]: each for each in json.loads(done.stdout)["operations"]}


def counts(operations):
    return {name: each["count"] for name, each in operations.items()}


def test_the_checks_pass(recorder):
    printed = python(ROOT / "tests/support/traced_code.py").stdout
    assert printed.split()[0] == str(len(CHECKS))


def test_counts_equal_those_of_cprofile_on_a_real_package(tmp_path):
    script(
        tmp_path,
        "import jinja2\nprint(jinja2.Template('{% for n in x %}{{ n|abs }}{% endfor %}').stream(x=[1]) and '', end='')",
    )
    variables = {"PYTHONHASHSEED": "1"}
    python("-m", "cProfile", "-o", "profile", "program.py", cwd=tmp_path, env=os.environ | variables)
    profiled = pstats.Stats(str(tmp_path / "profile")).stats.items()
    theirs = collections.Counter()
    for (file, _, name), (_, calls, *_) in profiled:
        theirs[name] += calls * (file.endswith("jinja2/parser.py") and name not in ("<module>", "Parser"))
    ours = counts(run(tmp_path, "--time", "jinja2.parser.*", "program.py", **variables))
    assert len(ours) > 15
    assert (
        sum((collections.Counter({name.rpartition(".")[2]: n}) for name, n in ours.items()), collections.Counter())
        == +theirs
    )


@pytest.mark.slow
def test_children_are_timed_and_hot_functions_are_counted_without_filling_the_disk(tmp_path):
    script(tmp_path, SHOP, "shop.py")
    found = run(tmp_path, "--time", "shop.*", "--path", "run", "shop.py", "1000003", "fork", "spawn")
    assert counts(found) == {"shop.main": 1, "shop.work": 3, "shop.tiny": 3_000_009}
    assert sum(each.stat().st_size for each in (tmp_path / "run").iterdir()) < 20e6
    assert 0.1 < found["shop.work"]["recorder_cost"] / found["shop.work"]["total"] <= 1
    assert not found["shop.tiny"]["mean"]["reliable"]


def test_a_tail_comes_from_before_a_callee_was_summed(tmp_path):
    source = """
        import time
        def item(): pass
        def request(count):
            for _ in range(count): item()
            time.sleep(count * 5e-6)  # On any machine, this is then too slow to be summed itself.
        for n in range(1900): request(5000 if n % 50 == 9 else 30)
    """
    tail = run(tmp_path, "--warmup=0", "--time=program.*", script(tmp_path, source))["program.request"]["tail"]
    (item,) = (each for each in tail["causes"] if each["name"] == "program.item")
    assert item["calls"] > 50 * item["typical_calls"]


def test_the_workers_of_a_pool_lose_no_calls_when_it_kills_them(tmp_path):
    source = """
        import multiprocessing
        def tiny(): pass
        def work(count):
            for _ in range(count): tiny()
        with multiprocessing.get_context("fork").Pool(2) as pool:
            pool.map(work, [250_001] * 4)
    """
    assert counts(run(tmp_path, "--time=program.*", script(tmp_path, source)))["program.tiny"] == 1_000_004


def test_first_calls_count_as_the_recorders_cost_and_a_clean_exit_is_no_problem(recorder, tmp_path):
    source = "".join(f"def f{n}(): pass\n" for n in range(300))
    source += "def setup(): " + "; ".join(f"f{n}()" for n in range(300)) + "\ndef main(): setup(); exit(0)\nmain()"
    done = python("-m", "timingkit", "run", "--format=json", "--time=program.*", script(tmp_path, source))
    found = json.loads(done.stdout)
    (setup,) = found["tree"][0]["children"]
    assert setup["recorder_cost"] > setup["total"] / 2
    assert "problem" not in [each["severity"] for each in found["findings"]]


def test_pytest_runs_with_warnings_as_errors(tmp_path):
    script(tmp_path, "def test_it(): pass", "test_it.py")
    command = "-m", "pytest", "-Werror::pytest.PytestAssertRewriteWarning", "-pno:locust", "-o", "cache_dir=cache"
    printed = python("-m", "timingkit", "run", "--time=test_it.*", *command, cwd=tmp_path).stdout
    assert "1 passed" in printed


def test_a_module_and_a_command_run_too_and_the_environment_keeps_its_own_sitecustomize(tmp_path):
    script(tmp_path, SHOP, "shop.py")
    assert counts(run(tmp_path, "--time", "__main__.t*", "-m", "shop", "2")) == {"shop.tiny": 2}
    (tmp_path / "bin").mkdir()
    script(tmp_path, "import builtins; builtins.COUNT = 3", "sitecustomize.py")
    script(tmp_path, f"#!{sys.executable}\nfrom shop import work\nwork(COUNT)", "bin/shop").chmod(0o755)
    found = run(tmp_path, "--time", "*.tiny", "shop", PATH=str(tmp_path / "bin"), PYTHONPATH=str(tmp_path))
    assert counts(found) == {"shop.tiny": 3}


@pytest.mark.parametrize(
    ("pattern", "words"),
    [("shopp.*", "Did you mean 'shop.*'"), ("tiny", "Did you mean 'shop.tiny'?"), ("os.*", "the recorder calls it")],
)
def test_a_pattern_that_matches_nothing_is_an_error(tmp_path, pattern, words):
    status, printed, error = command("run", "--time", pattern, script(tmp_path, SHOP, "shop.py"), "1")
    assert (status, printed) == (2, "")
    assert words in error


def test_with_nothing_recorded_it_says_how_to_choose(tmp_path):
    assert "--time 'shop.*'" in " ".join(command("run", script(tmp_path, "pass"))[1].split())


def test_what_cannot_be_undone_or_obeyed_is_refused():
    with pytest.raises(tk.InputError, match="is not a module or a class that"):
        tk.uninstrument(json)
    with pytest.raises(tk.InputError, match="only Python code"):
        tk.instrument(sys)
    with pytest.raises(tk.InputError, match="are for HTTP clients"):
        tk.instrument(json, name="x")
