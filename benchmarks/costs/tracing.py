"""Timing without editing, beside cProfile: the cost of a call, and the counts on real packages."""

import collections
import importlib.util
import inspect
import json
import os
import pstats
import subprocess
import sys
import tempfile
import types
from pathlib import Path

from benchmarks.harness import DOCS, marked

PROGRAMS = {
    "markdown_it": "import markdown_it\nmarkdown_it.MarkdownIt().enable('table').render(text * 10)",
    "pygments": "import pygments, pygments.formatters as f, pygments.lexers as l\n"
    "pygments.highlight(text, l.MarkdownLexer(), f.HtmlFormatter())",
    "jinja2": "import jinja2\n"
    "jinja2.Template('{% for x in xs if x %}{{ x|title|e }}{% endfor %}' * 9).render(xs=text.split())",
}
_RESUMABLE = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR


def run(*command, folder=None):
    variables = os.environ | {"PYTHONHASHSEED": "1"}
    return subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True, check=True).stdout


def calls():
    """PYTHONS names more interpreters that have timingkit installed."""
    rows = []
    for python in [sys.executable, *os.environ.get("PYTHONS", "").split()]:
        found = json.loads(run(python, "-P", Path(__file__).with_name("traced_calls.py")))
        added = {name: 1e9 * (found[name] - found["bare"]) for name in ("kept", "summed", "cProfile")}
        rows.append(
            {
                "Python": found["python"],
                "a matching call": marked(f"{added['kept']:.0f} ns", added["kept"] > added["cProfile"]),
                "once it is only summed": f"{added['summed']:.0f} ns",
                "under cProfile": f"{added['cProfile']:.0f} ns",
                "code that does not match": f"{found['other'] / found['other bare'] - 1:+.1%}",
                "the same under cProfile": f"{found['other cProfile'] / found['other bare'] - 1:+.0%}",
            }
        )
    return {"tracing": rows}


def functions_in(code):
    for each in code.co_consts:
        if isinstance(each, types.CodeType):
            yield each
            yield from functions_in(each)


def profiled_counts(package, profile):
    """cProfile counts each step of a generator as a call, so generators are given apart."""
    root = Path(importlib.util.find_spec(package).origin).parents[1]
    calls_at = {place: calls for place, (_, calls, *_) in pstats.Stats(profile).stats.items()}
    counts = collections.Counter()
    generators = set()
    for file in {file for file, _, _ in calls_at if Path(file).is_relative_to(root / package) and file.endswith(".py")}:
        module = ".".join(Path(file).relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        for code in functions_in(compile(Path(file).read_bytes(), file, "exec")):
            name = f"{module}.{code.co_qualname.replace('.<locals>', '')}"
            if code.co_flags & _RESUMABLE:
                generators.add(name)
            elif code.co_flags & inspect.CO_OPTIMIZED and not code.co_name.endswith("comp>"):
                counts[name] += calls_at.get((file, code.co_firstlineno, code.co_name), 0)
    return +counts, generators


def packages():
    rows = []
    for package, source in PROGRAMS.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "job.py").write_text(f"text = open({str(DOCS / 'reference.md')!r}).read()\n{source}")
            run(sys.executable, "-m", "cProfile", "-o", "profile", "job.py", folder=folder)
            theirs, generators = profiled_counts(package, f"{folder}/profile")
            command = "-m", "timingkit", "run", "--format=json", f"--time={package}.*", "job.py"
            operations = json.loads(run(sys.executable, *command, folder=folder))["operations"]
        ours = {each["name"]: each["count"] for each in operations if each["name"] not in generators}
        differing = [name for name in ours.keys() | theirs.keys() if ours.get(name) != theirs.get(name)]
        print(package, [(name, ours.get(name), theirs.get(name)) for name in differing], file=sys.stderr)
        counts = {"functions": len(theirs), "calls": f"{theirs.total():,}"}
        rows.append({"package": package, **counts, "functions with another count": len(differing)})
    return {"tracing-packages": rows}
