"""Small git repositories to benchmark."""

import os
import subprocess
import textwrap

from tests.support import python

WORK = "def work():\n    return sum(range({}))\n"
QUICK = "--max-time", "0.5", "--margin", "25%"
# A verdict may take several launches on a crowded machine. The comparison stops as soon as it has one.
UNTIL_DECIDED = "--max-time", "20"
# Other plugins take a second to load, in every worker.
FEW_PLUGINS = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_PLUGINS": "pytest_timingkit"}


class Project:
    def __init__(self, folder, committed, changed=None):
        self.make_room(folder)
        self.write(committed)
        for command in ("init -b main", "add .", "-c user.name=- -c user.email=- commit -m first"):
            subprocess.run(["git", *command.split()], cwd=self.root, check=True, capture_output=True)
        self.write(changed or {})

    def make_room(self, folder):
        self.root, self.scratch = folder / "project", folder / "scratch"
        self.scratch.mkdir()
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_XDIST")}
        self.variables = inherited | {"TMPDIR": str(self.scratch), "PYTHONDONTWRITEBYTECODE": "1"}

    def write(self, files):
        for name, text in files.items():
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            (self.root / name).unlink() if text is None else (self.root / name).write_text(textwrap.dedent(text))

    def files(self):
        return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in self.root.rglob("*") if path.is_file()}

    def run(self, *arguments, **variables):
        result = python("-m", *arguments, cwd=self.root, env=self.variables | variables, check=False)
        return result.returncode, " ".join((result.stdout + result.stderr).split())

    def bench(self, *arguments, **variables):
        return self.run("timingkit", "bench", "--against", "main", *QUICK, *arguments, **variables)
