"""`timingkit history` on generated repositories, beside `asv find`, and its search on a simulated machine."""

import json
import math
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.coverage.pairing import machine, run
from benchmarks.harness import in_parallel, seeded, share
from benchmarks.repositories import SHARE_OF_DOCS, USUAL_REPEATS, generated
from timingkit.analysis.history.conclusion import conclude
from timingkit.analysis.history.line import Commit, Line
from timingkit.analysis.history.search import Search
from timingkit.analysis.history.track import Reading, Setback, Track
from timingkit.estimators.ratios.launches import Launch

LENGTH = 100
RUNS = {"quiet": 3, "busy": 3}
SIMULATED_RUNS = 200
LAUNCHES_TO_SHARPEN_IN = 150
# It installs nothing, so that asv's time goes to measuring, as ours does.
ASV_CONFIGURATION = {
    "version": 1,
    "project": "shop",
    "repo": ".",
    "branches": ["main"],
    "environment_type": "virtualenv",
    "build_command": [],
    "install_command": [
        'python -c "import shutil, site; '
        "shutil.copytree('{build_dir}/shop', site.getsitepackages()[0] + '/shop', dirs_exist_ok=True)\""
    ],
    "uninstall_command": [],
}


def one(repeats):
    return lambda rng: {int(rng.integers(1, LENGTH + 1)): repeats}


def three(rng):
    """The commit that undoes a change counts as one of the three."""
    made = int(rng.integers(1, LENGTH - 10))
    undone = int(rng.integers(made + 10, LENGTH + 1))
    other = int(rng.choice([each for each in range(1, LENGTH + 1) if each not in (made, undone)]))
    return {made: 2, undone: -2, other: int(rng.choice([-2, 2, 4]))}


SCENARIOS = {"one of 10%": one(2), "one of 5%": one(1), "three, one undone": three, "none": lambda rng: {}}


def by_timingkit(folder, old):
    run(folder, sys.executable, "-m", "timingkit", "history", f"{old}..main", "benchmarks", "-o", "out.json")
    return {each["commit"] for each in json.loads((folder / "out.json").read_text())["changes"]}


def by_asv(folder, old):
    (folder / "asv.conf.json").write_text(json.dumps(ASV_CONFIGURATION))
    asv = ["env", f"HOME={folder}", sys.executable, "-m", "asv"]
    run(folder, *asv, "machine", "--yes")
    done = subprocess.run([*asv, "find", f"{old}..main", "time_work"], cwd=folder, capture_output=True, text=True)
    named = re.findall(r"Greatest regression found: .*?\b([0-9a-f]{8})\b", done.stdout)
    assert named or "No regression" in done.stdout, done.stdout + done.stderr
    return {run(folder, "git", "rev-parse", each).strip() for each in named}


def trial(measure, scenario, state, number):
    rng = seeded("history", scenario, state, number)
    changes = SCENARIOS[scenario](rng)
    with tempfile.TemporaryDirectory() as name:
        hashes = generated(Path(name), changes, rng, LENGTH)
        began = time.monotonic()
        blamed = measure(Path(name), hashes[0])
    guilty = {hashes[each] for each in changes}
    outcome = guilty <= blamed, bool(blamed - guilty), time.monotonic() - began
    print(measure.__name__, scenario, state, *outcome, file=sys.stderr, flush=True)
    return outcome


def row(tool, scenario, state, trials):
    found, innocent, seconds = zip(*trials, strict=True)
    return {
        "tool": tool,
        "changes": scenario,
        "machine": state,
        "runs": len(found),
        "all found": "" if scenario == "none" else sum(found),
        "an innocent commit blamed": sum(innocent),
        "median time": f"{statistics.median(seconds):.0f} s",
        "longest": f"{max(seconds):.0f} s",
    }


def study():
    rows = []
    for state, runs in RUNS.items():
        with machine(state):
            for scenario in SCENARIOS:
                for tool, measure in (("timingkit", by_timingkit), ("asv find", by_asv)):
                    rows.append(row(tool, scenario, state, [trial(measure, scenario, state, n) for n in range(runs)]))
    return {"history": rows}


def line_of(length, docs=(), spacing=None):
    return Line([Commit(n, f"{n:07d}", touches_code=n not in docs) for n in range(length + 1)], spacing)


def follow(search, time_of, noise, most_launches=math.inf):
    """Carry out a search. `time_of` gives a commit's seconds, or why it has none, and `noise` a pair's log error."""
    launches = 0
    while launches < most_launches and (plan := search.next_launch(launches / LAUNCHES_TO_SHARPEN_IN)):
        launches += 1
        for track, probe in plan.probes.items():
            times = {commit.hash: time_of(commit) for commit in plan.span}
            setbacks = {commit: each for commit, each in times.items() if isinstance(each, Setback)}
            for commit, setback in setbacks.items():
                track.fail(commit, setback)
            if not setbacks:
                before, after = (times[commit] for commit in plan.span.hashes)
                track.add(
                    plan.span.hashes, Reading(Launch(before, after * math.exp(noise()), 100, True), probe.confirms)
                )
                track.fresh.add(plan.span.hashes)
    return launches


def search_of(line, track=None, has_a_gate=False, branch_of=lambda commit: None):
    return Search(line, [track or Track("work", "work", 0.02)], branch_of, 0.95, has_a_gate)


def simulated_trial(scenario, deviation, number):
    """The noise is Student's t with 4 degrees of freedom, whose outliers are like a busy machine's."""
    rng = seeded("simulated history", scenario, deviation, number)
    changes = SCENARIOS[scenario](rng)
    docs = {n for n in range(1, LENGTH + 1) if n not in changes and rng.random() < SHARE_OF_DOCS}

    def time_of(commit):
        return USUAL_REPEATS + sum(repeats for position, repeats in changes.items() if position <= commit.position)

    search = search_of(line_of(LENGTH, docs))
    launches = follow(search, time_of, lambda: deviation * rng.standard_t(4) / math.sqrt(2))
    history = conclude(search)[0]["work"]
    blamed = {each.span.after.position for each in history.changes}
    shifts = [*history.changes, history.whole]
    covered = [
        each.ratio.low <= time_of(each.span.after) / time_of(each.span.before) <= each.ratio.high for each in shifts
    ]
    in_the_band = [each.low <= time_of(commit) / USUAL_REPEATS <= each.high for commit, each in history.points.items()]
    return set(changes) <= blamed, bool(blamed - set(changes)), launches, covered, in_the_band[1:]


def simulated_row(scenario, deviation):
    trials = [simulated_trial(scenario, deviation, number) for number in range(SIMULATED_RUNS)]
    found, innocent, launches, covered, in_the_band = zip(*trials, strict=True)
    return {
        "changes": scenario,
        "noise of a pair": f"{deviation:.0%}",
        "all found": "" if scenario == "none" else share(found),
        "an innocent commit blamed": share(innocent),
        "ratios covered": share([each for run in covered for each in run]),
        "points in the band": share([each for run in in_the_band for each in run]),
        "median launches": f"{statistics.median(launches):.0f}",
    }


def simulated():
    cases = [(scenario, deviation) for scenario in SCENARIOS for deviation in (0.01, 0.02, 0.04)]
    return {"history-simulated": in_parallel(simulated_row, cases, "history")}
