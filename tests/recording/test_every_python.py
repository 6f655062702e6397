"""Runs on each supported Python that this machine has: on its PATH, under pyenv, or unpacked by `make everywhere`."""

import os
import runpy
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pytest

import timingkit as tk
from tests.support import ROOT, command, python, script

SETTINGS = "import sysconfig; print(sysconfig.get_path('include'), sysconfig.get_config_var('EXT_SUFFIX'))"
UNPACKED = os.environ.get("EVERYWHERE")
ZIG = [sys.executable, "-m", "ziglang", "cc", "-target"]
BUILDS = ["3.14", "pypy", "arm64"] if UNPACKED else ["3.11", "3.12", "3.13", "3.11, plain POSIX"]


class Installed(NamedTuple):
    executable: str
    folder: Path
    has_c: bool

    def run(self, program, path, *arguments, **variables):
        shutil.copy(ROOT / "tests/support" / program, self.folder)
        variables["TIMINGKIT_PURE_PYTHON"] = str(int(path == "Python"))
        line = [self.executable, self.folder / program, *arguments]
        return subprocess.run(line, env=variables, capture_output=True, text=True, timeout=600)


def find(version):
    if UNPACKED:
        return str(Path(UNPACKED, "bin", version))
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for path in [shutil.which(f"python{version}"), *pyenv.glob(f"versions/{version}.*/bin/python")]:
        if path and not subprocess.run([path, "-V"], capture_output=True).returncode:
            return path
    pytest.skip(f"there is no Python {version}")


def compile_into(output, compiler, include):
    with mock.patch.dict(sys.modules, setuptools=mock.Mock()), pytest.MonkeyPatch.context() as patch:
        patch.chdir(ROOT)
        runpy.run_path("setup.py")
        (_, sources), options = sys.modules["setuptools"].Extension.call_args
    macros = [f"-D{name}={value}" for name, value in options["define_macros"]]
    # Debian keeps a part of each Python's headers in a folder for its processor.
    headers = [f"-I{include}", "-idirafter", Path(include).parent]
    flags = ["-O2", "-DNDEBUG", "-shared", "-fPIC", "-Werror=implicit-function-declaration"]
    subprocess.check_call([*compiler, *flags, *headers, *macros, *sources, "-o", output], cwd=ROOT)


@pytest.fixture(scope="module", params=BUILDS)
def installed(request, tmp_path_factory):
    version, _, is_plain = request.param.partition(", ")
    executable = find(version)
    folder = tmp_path_factory.mktemp("build")
    shutil.copytree(ROOT / "timingkit", folder / "timingkit", ignore=shutil.ignore_patterns("*.so", "__pycache__"))
    if version == "pypy":
        return Installed(executable, folder, has_c=False)
    include, suffix = subprocess.check_output([executable, "-c", SETTINGS], text=True).split()
    if not (shutil.which("cc") and Path(include, "Python.h").exists()):
        pytest.skip("the C extension cannot be built")
    compiler = [*ZIG, "aarch64-linux-gnu"] if version == "arm64" else ["cc", *["-DPLAIN_POSIX"] * bool(is_plain)]
    compile_into(folder / f"timingkit/recording/_native{suffix}", compiler, include)
    return Installed(executable, folder, has_c=True)


@pytest.mark.parametrize("path", ["C", "Python"])
def test_valid_code_keeps_working(installed, path, tmp_path):
    result = installed.run("valid_code.py", path, TIMINGKIT_PATH=str(tmp_path))
    assert (result.stderr, result.stdout) == ("", f"{path if installed.has_c else 'Python'}\n")
    events = tk.read(tmp_path).set_index("name")
    assert events.loc[["primed", "subclass", "child", "generator-based"], "ok"].tolist() == [True] * 4
    assert events.loc[["generator-based", "native"], "duration"].min() > 0.015
    failures = 2 if installed.has_c else 1  # PyPy does not close a coroutine that is dropped half way.
    assert sorted(events.loc["work", "ok"]) == [False] * failures + [True] * 4


@pytest.mark.parametrize("path", ["C", "Python"])
def test_code_is_timed_without_editing_it(installed, path):
    result = installed.run("traced_code.py", path)
    assert (result.stderr, result.stdout.split()[-1:]) == ("", [path if installed.has_c else "Python"])


def test_generated_programs_give_the_right_tree_on_both_recorders(installed):
    in_c, in_python = (installed.run("generated_programs.py", path) for path in ("C", "Python"))
    assert (in_c.stderr, in_python.stderr) == ("", "")
    assert in_c.stdout == in_python.stdout
    assert int(in_c.stdout.split()[0]) > 5000


@pytest.mark.parametrize("path", ["C", "Python"])
def test_saving_survives_a_kill(installed, path, tmp_path):
    result = installed.run("saving_program.py", path, tmp_path)
    assert result.returncode == -signal.SIGKILL, result.stderr
    for folder in ("mapped", "plain"):
        events = tk.read(tmp_path / folder)
        assert events["name"].value_counts().tolist() == [3000] * 5
        assert events.attrs["timingkit"]["findings"] == []


@pytest.mark.skipif(not UNPACKED, reason="`make everywhere` installs the cross-compiler")
def test_the_c_recorder_compiles_for_macos_on_arm64(tmp_path):
    include, _ = python("-c", SETTINGS).stdout.split()
    compile_into(tmp_path / "native.so", [*ZIG, "aarch64-macos", "-undefined", "dynamic_lookup"], include)
    assert (tmp_path / "native.so").read_bytes()[:8] == bytes.fromhex("cffaedfe0c000001")  # Mach-O, for arm64


def test_a_subinterpreter_leaves_the_main_one_alone(tmp_path):
    source = """
        import timingkit as tk
        try:
            import _interpreters as interpreters
            other = interpreters.create("legacy")
        except ImportError:
            import _xxsubinterpreters as interpreters
            other = interpreters.create(isolated=False)
        tk.disable()
        inside = "import timingkit as tk; print(tk.recording.engine.NAME, tk.timed(abs)(-1), flush=True)"
        interpreters.run_string(other, inside)
        interpreters.destroy(other)
        tk.timed(abs)(1)
        print(len(tk.default_collector().events()))
    """
    assert python(script(tmp_path, source)).stdout == "Python 1\n0\n"


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("os.environ['TIMINGKIT_PURE_PYTHON'] = '1'", "TIMINGKIT_PURE_PYTHON is set"),
        ("sys.version_info = (3, 99, 0)", "has not been tested on this version"),
        ("sys.modules['timingkit.recording._native'] = None", "was not built at install"),
    ],
)
def test_the_version_says_which_recorder_is_in_use_and_why(change, reason):
    printed = python("-c", f"import os, sys; {change}; from timingkit.cli import main; main(['--version'])").stdout
    assert printed.startswith(f"timingkit {tk.__version__}\nIt uses the Python recorder, because ")
    assert reason in printed
    assert command("--version")[1].endswith(f"the {tk.recording.engine.NAME} recorder.\n")


@pytest.mark.parametrize("folder", [None, "run"])
def test_without_a_gil_the_python_path_takes_over_with_a_lock(tmp_path, folder):
    source = f"""
        import sys, threading
        sys._is_gil_enabled = lambda: False
        import timingkit as tk
        from timingkit.recording import engine, portable

        collector = tk.Collector({folder!r})
        thread = threading.Thread(target=collector.timed(lambda: None))
        with portable.buffer_lock:
            thread.start()
            thread.join(0.2)
            waited = thread.is_alive()
        thread.join()
        print(engine.NAME, waited, len(collector.events()))
    """
    assert python(script(tmp_path, source), cwd=tmp_path).stdout == "Python True 1\n"
