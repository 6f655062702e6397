import shutil
import signal
import subprocess
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest

from tests.support import background, python, wait_until
from tests.support.projects import UNTIL_DECIDED, WORK, Project

OLD = WORK.format(3000)
NEW = WORK.format(12_000)
BENCH = "from shop import work"


def environment(folder, files):
    python("-m", "venv", "--without-pip", folder)
    for name, text in files.items():
        path = next(folder.glob("lib/*/site-packages")) / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
    return folder


def test_the_working_trees_benchmark_runs_on_both_and_nothing_is_touched_or_left(tmp_path):
    committed = {"src/shop/__init__.py": "from .legacy import work\nfrom . import _version", "src/shop/legacy.py": OLD}
    committed |= {"bench.py": "raise SystemExit", ".gitignore": "_version.py", ".gitattributes": "src export-ignore"}
    changed = {"src/shop/legacy.py": None, "src/shop/__init__.py": NEW, "src/shop/_version.py": "", "bench.py": BENCH}
    project = Project(tmp_path, committed, changed)
    before = project.files()
    variables = {"PYTHONPATH": str(project.root / "src"), "PYTHONDONTWRITEBYTECODE": ""}
    status, out = project.bench("bench.py:work", *UNTIL_DECIDED, "--fail-if-slower", **variables)
    assert status == 1, out
    assert "times slower" in out, out
    assert project.files() == before
    assert list(project.scratch.iterdir()) == []


def test_an_editable_install_by_import_hook_is_seen_through_after_a_move(tmp_path):
    project = Project(tmp_path, {"shop.py": OLD}, {"shop.py": None, "lib/shop/__init__.py": NEW, "bench/b.py": BENCH})
    hook = f"""import sys, importlib.util as u
class Hook:
    def find_spec(name, *_):
        return u.spec_from_file_location(name, "{project.root}/lib/shop/__init__.py") if name == "shop" else None
sys.meta_path.append(Hook)"""
    (tmp_path / "sitecustomize.py").write_text(hook)
    assert "times slower" in project.bench("bench/b.py:work", *UNTIL_DECIDED, PYTHONPATH=str(tmp_path))[1]


@pytest.mark.parametrize("file", ["shop.py", "shop/core.py"])
def test_a_function_in_the_code_itself_comes_from_each_version(tmp_path, file):
    committed = {file: NEW}
    if "/" in file:
        committed["shop/__init__.py"] = ""
    project = Project(tmp_path, committed, {file: OLD})
    assert "times faster" in project.bench(f"{file}:work", *UNTIL_DECIDED)[1]


def test_what_the_old_code_cannot_run_is_new_and_fails_no_gate(tmp_path):
    bench = "import shop\ndef fresh(): shop.fresh()"
    project = Project(tmp_path, {"shop.py": OLD}, {"shop.py": "fresh = dict", "bench.py": bench})
    status, out = project.bench("bench.py:fresh", "--fail-if-slower")
    assert status == 0
    assert "1 new." in out
    assert "main cannot run it (AttributeError" in out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("import os\ndef work(): os.abort()", OLD, "work: The worker for main died of SIGABRT"),
        (
            OLD,
            "import time\ndef work(): time.sleep(999)",
            "work: The worker for the working tree hung: no answer in 4 s",
        ),
        (OLD, "def work(): 1 / 0", "work: It stopped in the worker for the working tree (ZeroDivisionError"),
    ],
    ids=["dies", "hangs", "raises"],
)
def test_a_lost_worker_is_an_error_that_names_it_and_the_rest_go_on(tmp_path, old, new, message):
    project = Project(tmp_path, {"shop.py": old, "bench.py": f"{BENCH}\nother = dict"}, {"shop.py": new})
    status, out = project.bench("bench.py:work", "bench.py:other", "--timeout", "4")
    assert status == 2, out
    assert message in out, out
    assert " and 1 that cannot be compared" in out, out
    assert not list(project.scratch.iterdir())


def test_a_worker_with_the_wrong_version_is_refused(tmp_path):
    project = Project(tmp_path, {"src/shop/__init__.py": OLD, "bench.py": BENCH}, {"src/shop/__init__.py": NEW})
    installed = tmp_path / "installed"
    shutil.copytree(project.root / "src", installed)

    def refusal(path, *more):
        status, out = project.bench("bench.py:work", *more, PYTHONPATH=str(path))
        assert status == 2
        return out

    assert "Both workers would import the copy of shop" in refusal(installed)
    stale = environment(tmp_path / "stale", {"shop/__init__.py": NEW})
    assert "differs from that version" in refusal(project.root / "src", "--python", stale)
    (tmp_path / "sitecustomize.py").write_text("import shop")
    assert "which is the other version's" in refusal(f"{tmp_path}:{project.root / 'src'}")
    project.write(
        {
            f"src/shop/fast{EXTENSION_SUFFIXES[0]}": "",
            "bench.py": f"{BENCH}\ntry: import shop.fast\nexcept ImportError: pass",
        }
    )
    assert "shop.fast is compiled, and has not been built for main" in refusal(project.root / "src")
    project.write({"bench.py": NEW})
    assert "import no code from" in refusal("")
    assert "has no revision 'nowhere'" in refusal("", "--against", "nowhere")


def test_the_baseline_can_have_an_environment_with_other_dependencies(tmp_path):
    project = Project(tmp_path, {"shop.py": "from library import work", "bench.py": BENCH})
    (tmp_path / "library.py").write_text(NEW)
    old = environment(tmp_path / "old", {"library.py": OLD})
    project.write({"bench.py": f"import sys; sys.path.append({str(tmp_path)!r})\n{BENCH}"})
    assert "times slower" in project.bench("bench.py:work", *UNTIL_DECIDED, "--python", old)[1]


def test_it_says_when_both_sides_may_have_run_the_same_code(tmp_path):
    job = "import shop, os\ndef job(): os.system('true')"
    out = Project(tmp_path, {"shop.py": OLD, "job.py": job}, {"job.py": f"{job}\n"}).bench("job.py:job")[1]
    assert "job.py has changed since main" in out
    assert "It starts other programs" in out


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_is_left_however_it_is_stopped(tmp_path, stop):
    marks = tmp_path / "marks"
    marks.mkdir()
    code = f"import os, time\nopen(f'{marks}/{{os.getpid()}}', 'w').close()\ndef work(): time.sleep(999)"
    project = Project(tmp_path, {"shop.py": code, "bench.py": BENCH})
    arguments = "-m", "timingkit", "bench", "bench.py:work", "--against", "main"
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with background(*arguments, cwd=project.root, env=project.variables, preexec_fn=restore) as process:
        wait_until(lambda: len(list(marks.iterdir())) == 2)
        process.send_signal(stop)
        assert process.wait(30) == (130 if stop == signal.SIGINT else -stop)
    wait_until(lambda: not list(project.scratch.iterdir()))
    wait_until(lambda: not any(is_running(mark.name) for mark in marks.iterdir()))


def is_running(pid):
    state = subprocess.run(["cat", Path("/proc", pid, "stat")], capture_output=True, text=True).stdout
    return sys.platform == "linux" and bool(state) and state.rpartition(") ")[2][0] != "Z"
