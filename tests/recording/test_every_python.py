"""Runs on each supported Python that this machine has, on its PATH or under pyenv."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

import timingkit as tk
from tests.support import ROOT, python, script

SETTINGS = "import sysconfig; print(sysconfig.get_path('include'), sysconfig.get_config_var('EXT_SUFFIX'))"


def find(version):
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for path in [shutil.which(f"python{version}"), *pyenv.glob(f"versions/{version}.*/bin/python")]:
        if path and not subprocess.run([path, "-V"], capture_output=True).returncode:
            return path
    pytest.skip(f"there is no Python {version}")


@pytest.fixture(scope="module", params=["3.11", "3.12", "3.13"])
def installed(request, tmp_path_factory):
    """Give that Python, and a folder with the package built for it."""
    executable = find(request.param)
    folder = tmp_path_factory.mktemp("build")
    include, suffix = subprocess.check_output([executable, "-c", SETTINGS], text=True).split()
    if sys.platform != "linux" or not shutil.which("cc") or not Path(include, "Python.h").exists():
        pytest.skip("the C extension cannot be built")
    shutil.copytree(ROOT / "timingkit", folder / "timingkit", ignore=shutil.ignore_patterns("*.so", "__pycache__"))
    with mock.patch.dict(sys.modules, setuptools=mock.Mock()), pytest.MonkeyPatch.context() as patch:
        patch.chdir(ROOT)
        runpy.run_path("setup.py")
        (_, sources), options = sys.modules["setuptools"].Extension.call_args
    macros = [f"-D{name}={value}" for name, value in options["define_macros"]]
    output = f"timingkit/recording/_native{suffix}"
    subprocess.check_call(
        ["cc", "-O2", "-shared", "-fPIC", f"-I{include}", *macros, *sources, "-o", output], cwd=folder
    )
    return executable, folder


@pytest.mark.parametrize("path", ["C", "Python"])
def test_valid_code_keeps_working(installed, path, tmp_path):
    executable, folder = installed
    shutil.copy(ROOT / "tests/support/valid_code.py", folder)
    variables = {"TIMINGKIT_PATH": str(tmp_path), "TIMINGKIT_PURE_PYTHON": str(int(path == "Python"))}
    result = subprocess.run([executable, folder / "valid_code.py"], env=variables, capture_output=True, text=True)
    assert (result.stderr, result.stdout) == ("", f"{path}\n")
    events = tk.read(tmp_path).set_index("name")
    assert events.loc[["primed", "subclass", "child", "generator-based"], "ok"].tolist() == [True] * 4
    assert events.loc[["generator-based", "native"], "duration"].min() > 0.015
    assert sorted(events.loc["work", "ok"]) == [False] * 2 + [True] * 4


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
