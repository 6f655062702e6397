"""Timing code without editing it: tk.instrument on modules and classes, and timingkit run --time."""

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
    theirs = {name: calls for (file, _, name), (_, calls, *_) in profiled if file.endswith("jinja2/parser.py")}
    ours = counts(run(tmp_path, "--time", "jinja2.parser.*", "program.py", **variables))
    assert len(ours) > 15
    assert {name.rpartition(".")[2]: count for name, count in ours.items()} == {
        name: calls for name, calls in theirs.items() if name not in ("<module>", "Parser")
    }


@pytest.mark.slow
def test_children_are_timed_and_hot_functions_are_counted_without_filling_the_disk(tmp_path):
    script(tmp_path, SHOP, "shop.py")
    found = run(tmp_path, "--time", "shop.*", "--path", "run", "shop.py", "1000003", "fork", "spawn")
    assert counts(found) == {"shop.main": 1, "shop.work": 3, "shop.tiny": 3_000_009}
    assert sum(each.stat().st_size for each in (tmp_path / "run").iterdir()) < 20e6
    assert 0.1 < found["shop.work"]["recorder_cost"] / found["shop.work"]["total"] <= 1
    assert not found["shop.tiny"]["mean"]["reliable"]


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
    with pytest.raises(tk.InputError, match="are for HTTP clients"):
        tk.instrument(json, name="x")
