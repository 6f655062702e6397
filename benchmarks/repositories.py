"""Generated git repositories with real work in them, whose commits change its speed by known amounts."""

import subprocess

# Each kind repeats a piece of work, so 21 repeats for 20 is 5% more.
CODE = """
import json, re

NUMBERS = [n * 7919 % 1013 for n in range(100)]
TEXT = json.dumps(NUMBERS)
{helpers}

def loop():
    total = 0
    for n in NUMBERS:
        total += n * n % 7

def dicts():
    return [{{"a": n, "b": [n, None]}} for n in NUMBERS]

def strings():
    return " ".join(f"{{n:x}}" for n in NUMBERS).split()

def parsing():
    return json.loads(TEXT), re.findall(r"\\d\\d,", TEXT)

def work():
    for _ in range({repeats}):
        {kind}()
"""
KINDS = ("loop", "dicts", "strings", "parsing")
BENCHMARK = "import shop\n\ndef time_work():\n    shop.work()\n"
USUAL_REPEATS = 20
SHARE_OF_DOCS = 0.25


def git(folder, *arguments, text=None):
    done = subprocess.run(["git", *arguments], cwd=folder, input=text, capture_output=True, check=True)
    return done.stdout.decode().strip()


def write_history(folder, commits):
    """Each commit is a subject, and the files that it writes or, with None, deletes. Give their hashes."""
    git(folder, "init", "-b", "main")
    stream = b""
    for number, (subject, files) in enumerate(commits):
        stream += b"commit refs/heads/main\ncommitter - <-> %d +0000\n" % (1_700_000_000 + 3600 * number)
        stream += _data(subject)
        for name, text in files.items():
            stream += f"D {name}\n".encode() if text is None else f"M 644 inline {name}\n".encode() + _data(text)
    git(folder, "fast-import", "--quiet", text=stream)
    git(folder, "reset", "--hard")
    return git(folder, "rev-list", "--reverse", "main").split()


def _data(text):
    return b"data %d\n%s\n" % (len(text.encode()), text.encode())


def generated(folder, changes, rng, length=100):
    """`changes` maps a commit's number to the repeats that it adds. The others edit the docs, or code that is idle."""
    kind = rng.choice(KINDS)
    helpers = []
    repeats = USUAL_REPEATS
    commits = []
    for number in range(length + 1):
        if number and number not in changes and rng.random() < SHARE_OF_DOCS:
            commits.append((f"Explain step {number}", {"README.md": f"Step {number}\n"}))
            continue
        repeats += changes.get(number, 0)
        helpers.append(f"def helper_{number}(x):\n    return [x, {'x' * rng.integers(200)!r}]\n")
        code = CODE.format(helpers="\n".join(helpers), repeats=repeats, kind=kind)
        commits.append((f"Add helper {number}", {"shop/__init__.py": code}))
    commits[0][1].update({"benchmarks/__init__.py": "", "benchmarks/bench.py": BENCHMARK})
    return write_history(folder, commits)
