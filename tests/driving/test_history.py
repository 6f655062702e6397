"""timingkit history, on real repositories."""

import json
import shlex
import signal
import subprocess
import sys
import time

import pytest

from benchmarks.repositories import git
from tests.support import command
from tests.support.histories import BENCHMARK, Repository, work
from tests.support.projects import FEW_PLUGINS
from timingkit.analysis.history.course import LOOKS
from timingkit.driving.history.log import Log, is_documentation
from timingkit.driving.history.suites import Suites

pytestmark = pytest.mark.slow
A_TEST = "import shop\n\ndef test_work(benchmark):\n    benchmark(shop.work)\n\ndef test_plain():\n    assert False\n"


def codes(found):
    return {each["code"] for each in found["findings"]}


def test_it_finds_the_commit_steps_over_a_broken_one_and_leaves_nothing_behind(tmp_path):
    later = [{"README.md": "a"}, work(9000), {"shop.py": "def work(:"}, work(200), {"tests/test_a.py": ""}]
    repository = Repository(tmp_path, {}, *later)
    repository.write(work(1, "not committed"))
    before = repository.files()
    status, found = repository.history("main~5..", "--fail-if-slower")
    hashes = repository.hashes
    assert [(each["candidates"], each["verdict"]) for each in found["changes"]] == [
        (hashes[3:5], "faster"),
        ([hashes[2]], "slower"),
    ]
    assert [each["commit"] for each in found["points"]] == [hashes[0], hashes[2], hashes[4]]
    assert (status, found["commits"], found["measured"], codes(found)) == (0, 5, 3, {"stepped_over"})
    assert repository.files() == before
    assert list(repository.scratch.iterdir()) == []


def test_a_commit_is_not_blamed_for_a_file_that_was_taken_for_documentation(tmp_path):
    code = "import pathlib\nN = int(pathlib.Path(__file__).with_name('NOTES').read_text())\ndef work(): sum(range(N))\n"
    later = [{"NOTES": "9000"}, {"shop.py": code + "# innocent"}]
    _, found = Repository(tmp_path, {"shop.py": code, "NOTES": "1000"}, *later).history("main~2..")
    assert found["changes"] == []


def test_code_in_a_folder_that_is_named_like_benchmarks_does_not_pass_unmeasured(tmp_path):
    first = {"perf/__init__.py": "def work(): pass", "benchmarks/bench.py": BENCHMARK.replace("shop", "perf")}
    repository = Repository(tmp_path, first, {"perf/__init__.py": "def work(): sum(range(9000))"})
    status, text = repository.run("timingkit", "history", "main~..", "benchmarks", "--fail-if-slower")
    assert status == 2
    assert "import no code" in text


def test_a_store_spares_all_but_new_commits_and_edited_benchmarks(tmp_path):
    repository = Repository(tmp_path, {}, work(9000))
    start = f"{repository.hashes[0]}.."
    status, first = repository.history(start, "--store=store", "--fail-if-slower")
    assert (status, first["newly_measured"]) == (1, 2)
    assert first["launches"] in LOOKS

    repository.commit("Docs", {"docs/a.txt": ""})
    _, again = repository.history(start, "--store=store")
    assert again["launches"] == 0
    assert again["changes"][0]["ratio"]["value"] == pytest.approx(first["changes"][0]["ratio"]["value"], rel=1e-4)

    repository.write({"benchmarks/bench.py": BENCHMARK + "    shop.work()\n"})
    assert repository.history(start, "--store=store")[1]["newly_measured"] == 2


def _runs(repository):
    return sorted((repository.root / "store").glob("*.jsonl"))


def test_pytest_benchmarks_are_followed_into_a_merge(tmp_path):
    repository = Repository(tmp_path, {"tests/test_shop.py": A_TEST})
    repository.git("checkout", "-b", "side")
    guilty = repository.commit("Slow", work(9000))
    repository.git("checkout", "main")
    repository.git("merge", "--no-ff", "-m", "Merge", "side")
    _, found = repository.history("main~..main", targets=["tests"], **FEW_PLUGINS)
    (change,) = found["changes"]
    assert (change["benchmark"], change["subject"]) == ("tests/test_shop.py::test_work", "Merge")
    assert [each["commit"] for each in change["inside"]] == [guilty]


def test_each_commit_is_built_once_in_a_copy_of_its_own(tmp_path):
    first = {".gitignore": "size.py", "shop.py": "import size\ndef work(): sum(range(size.N))", "size.in": "N = 1000"}
    repository = Repository(tmp_path, first, {"size.in": None}, {"size.in": "N = 9000"})
    repository.write({"size.py": "N = 5"})
    build = f"echo $TIMINGKIT_COMMIT >> {tmp_path}/built; cp size.in size.py"
    _, found = repository.history("main~2..main", "--build", build, targets=["benchmarks/bench.py:time_work"])
    assert [each["candidates"] for each in found["changes"]] == [repository.hashes[1:]]
    assert sorted((tmp_path / "built").read_text().split()) == sorted(repository.hashes)
    assert (repository.root / "size.py").read_text() == "N = 5"


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_run_that_is_stopped_keeps_what_it_has(tmp_path, how):
    repository = Repository(tmp_path, {}, *(work(1000, n) for n in range(30)))
    arguments = [sys.executable, "-m", "timingkit", "history", "main~30..", "benchmarks", "--store=store"]
    options = {"cwd": repository.root, "env": repository.variables, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(arguments, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **options) as run:
        while run.poll() is None and not any(each.read_text().count("\n") > 2 for each in _runs(repository)):
            time.sleep(0.05)
        run.send_signal(how)
        text = " ".join(run.stdout.read().split())
    if how == signal.SIGINT:
        assert run.returncode == 130
        assert "Over the whole range" in text
        assert "The run was interrupted." in text
    deadline = time.monotonic() + 30
    while list(repository.scratch.iterdir()) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert list(repository.scratch.iterdir()) == []
    assert all(json.loads(line) for line in _runs(repository)[0].read_text().splitlines())


def test_a_budget_ends_even_a_build(tmp_path):
    repository = Repository(tmp_path, {}, work(9000))
    status, found = repository.history("main~..", "--build=sleep 600", "--budget=5", "--fail-if-slower")
    assert (status, codes(found)) == (3, {"not_measured"})


@pytest.mark.parametrize(("body", "words"), [("1 / 0", "ZeroDivisionError"), ("shop.fresh()", "Neither end")])
def test_a_benchmark_that_runs_nowhere_is_bad_input(tmp_path, body, words):
    repository = Repository(tmp_path, {"benchmarks/bench.py": f"import shop\ndef time_work(): {body}"}, work(2))
    status, text = repository.run("timingkit", "history", "main~..", "benchmarks")
    assert status == 2
    assert words in text


def test_the_advice_for_a_shallow_clone_works(tmp_path, monkeypatch):
    repository = Repository(tmp_path, {}, {"README.md": "a"}, {"README.md": "b"})
    repository.git("branch", "old", "main~2")
    git(tmp_path, "clone", "--depth=1", f"file://{repository.root}", "clone")
    monkeypatch.chdir(tmp_path / "clone")
    status, _, error = command("history", "origin/old..main", "benchmarks")
    assert status == 2
    git(".", *shlex.split(error.partition("run: git ")[2]))
    assert "Write origin/old." in command("history", "old..main", "benchmarks")[2]
    assert command("history", "origin/old..main", "benchmarks")[1].startswith("Nothing was measured")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("history main benchmarks", "Write OLD..NEW"),
        ("history main~...main benchmarks", "Write OLD..NEW"),
        ("history main..main~ benchmarks", "Try main~..main."),
        ("history nowhere..main benchmarks", "has no revision 'nowhere'"),
        ("history main~..main benchmarks --every 0", "--every must be"),
        ("history main~..main benchmarks --build 'pip install -e .'", "replace your own install"),
        ("history main~..main benchmarks --store shop.py", "needs a folder"),
        ("history main~..main benchmarks --filter zzz", "no benchmark that matches zzz"),
        ("history main~..main benchmarks --lenient", "there is none"),
        ("bench benchmarks --against main~..main", "timingkit history main~..main"),
    ],
)
def test_refusals(tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(Repository(tmp_path, {}, work(2)).root)
    monkeypatch.setattr(sys, "dont_write_bytecode", sys.dont_write_bytecode)
    status, _, error = command(*shlex.split(arguments))
    assert status == 2
    assert words in error


def test_the_log_keeps_odd_subjects_empty_commits_and_tags(tmp_path):
    repository = Repository(tmp_path, {}, {"a b\té.py": ""}, {}, {"README.md": ""})
    repository.git("commit", "--allow-empty", "--allow-empty-message", "-m", "")
    repository.git("tag", "-a", "v1", "-m", "one", "main~3")
    line = Log(repository.root, "a b\té.py".__eq__).line("main~4", "main")
    assert [(each.subject, each.tags, each.touches_code) for each in line.commits[1:]] == [
        ("Step 1", ("v1",), True),
        ("Step 2", (), False),
        ("Step 3", (), False),
        ("", (), False),
    ]


def test_only_what_is_plainly_documentation_is_passed_over(tmp_path):
    (tmp_path / "shop").mkdir()
    (tmp_path / "shop/__init__.py").touch()
    documentation = ["README.md", "docs/conf.py", "NOTES.txt", ".github/workflows/a.yml", "LICENSE"]
    code = ["words.txt", "shop/template.md", "shop/docs/a.py", "setup.cfg", "src/fast.c", ".gitmodules"]
    assert [path for path in documentation + code if is_documentation(path, tmp_path)] == documentation


def test_a_folder_goes_to_pytest_to_bench_or_to_both(tmp_path):
    files = {"asv/bench.py": BENCHMARK, "both/bench.py": BENCHMARK, "both/test_a.py": A_TEST}
    files["tests/test_a.py"] = A_TEST + "def time_it(): pass"
    root = Repository(tmp_path, files).root
    suites = [Suites.parsed([str(root / name)], None, None) for name in ("asv", "both", "tests")]
    assert [(bool(each.own), bool(each.tests)) for each in suites] == [(True, False), (True, True), (False, True)]
