"""Histories to search: simulated ones, and small git repositories."""

import json
import math

from benchmarks.coverage.history import follow, line_of, search_of
from benchmarks.harness import seeded
from benchmarks.repositories import git, write_history
from tests.support import python
from tests.support.projects import WORK, Project
from timingkit.analysis.history.conclusion import Effort, History, conclude, measured_commits
from timingkit.analysis.history.track import Setback
from timingkit.analysis.operations.origin import Origin
from timingkit.api.history import HistoryResult

BENCHMARK = "import shop\n\ndef time_work():\n    shop.work()\n"


def times(factors, broken=(), lacking=()):
    """`factors` maps a commit's position to what it does to the time."""

    def time_of(commit):
        if commit.position in broken or commit.position in lacking:
            return Setback("error" if commit.position in broken else "lack", "ImportError: no")
        return math.prod(factor for position, factor in factors.items() if position <= commit.position)

    return time_of


def noise(*case, deviation=0.01):
    rng = seeded("history", *case)
    return lambda: rng.normal(0, deviation)


def result_of(search):
    operations, findings = conclude(search)
    history = History(
        range="old..new",
        line=search.line,
        operations=operations,
        findings=findings,
        confidence_level=0.95,
        margin=0.02,
        effort=Effort(len(measured_commits(search)), 0, 100, 30.0),
        origin=Origin("benchmark", {}, ()).at("benchmarks"),
    )
    return HistoryResult(history)


def simulated(factors, length=100, broken=(), lacking=(), most_launches=math.inf, has_a_gate=False, **line):
    search = search_of(line_of(length, **line), has_a_gate=has_a_gate)
    follow(search, times(factors, broken, lacking), noise(factors, length), most_launches)
    return result_of(search)


def work(size, note=""):
    return {"shop.py": WORK.format(size) + f"# {note}\n"}


class Repository(Project):
    """Each commit is given as the files that it writes. The first also gets some code and a benchmark of it."""

    def __init__(self, folder, first, *later):
        self.make_room(folder)
        self.root.mkdir()
        commits = [work(1000) | {"benchmarks/bench.py": BENCHMARK} | first, *later]
        self.hashes = write_history(self.root, [(f"Step {n}", files) for n, files in enumerate(commits)])

    def git(self, *arguments):
        return git(self.root, "-c", "user.name=-", "-c", "user.email=-", *arguments)

    def commit(self, subject, files):
        self.write(files)
        self.git("add", *files)
        self.git("commit", "-m", subject)
        return self.git("rev-parse", "HEAD")

    def history(self, commits, *options, targets=("benchmarks",), **variables):
        """The margin is wide and the changes are large, so that a crowded machine gives the same answer."""
        arguments = ["-m", "timingkit", "history", commits, *targets, "--margin=50%", "--format=json", *options]
        done = python(*arguments, cwd=self.root, env=self.variables | variables, check=False)
        assert done.stdout, done.stderr
        return done.returncode, json.loads(done.stdout)
