"""Every command's options and help. It imports nothing heavy, so that --help is instant."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from typing import Any

from timingkit.model.distributions import exponential
from timingkit.model.errors import InputError
from timingkit.model.orders import ORDERS, checked_order
from timingkit.model.statistics import checked_percentiles
from timingkit.model.units import parse_duration, parse_seconds, parse_share
from timingkit.model.version import VERSION
from timingkit.recording import engine

_EXIT_HELP = "Exit codes: 0 pass, 1 fail, 2 bad input, 3 not enough data."
_BARE_PERCENTAGE = r"[5-9]\d(\.\d+)?"  # A confidence level of 95 can only mean 95%.
# The shapes of the families of times, which are set by judgement to be more variable than the exponential.
_LOGNORMAL_SIGMA = 1.0
_WEIBULL_SHAPE = 0.5
# Each option has its placeholder and its help.
READ_OPTIONS = {
    "run": ("NAME", 'one run of several, or "latest"'),
    "from": ("FORMAT", "such as jmeter, apache or table, where it is not detected"),
    "sheet": ("NAME", "of a workbook"),
    "unit": ("UNIT", "unit of the durations: ns, us, ms or s"),
    "duration": ("COLUMN", "column of durations, by heading or number"),
    "name": ("COLUMN", "column of operation names"),
    "start": ("COLUMN", "column of start times"),
    "end": ("COLUMN", "column of end times"),
    "ok": ("COLUMN", "column of true/false or HTTP statuses"),
    "user": ("COLUMN", "column of user ids"),
    "iterations": ("COLUMN", 'column that each duration is divided by, or "none"'),
    "time_unit": ("UNIT", "unit of numeric timestamps"),
    "encoding": ("NAME", "such as cp1251 or shift_jis"),
    "decimal": ("MARK", "the decimal mark: . or ,"),
    "date_order": ("ORDER", "dmy or mdy"),
}


def _argument_type(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """Wrap a parser, so that argparse shows its message."""

    def convert(text: str) -> Any:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def _checked_text(check: Callable[[str], Any]) -> Callable[[str], Any]:
    """Refuse bad text early, and pass good text on as it is, for the function that takes the option."""

    def keep(text: str) -> str:
        check(text)
        return text

    return _argument_type(keep)


def _parse_level(text: str) -> float:
    if re.fullmatch(_BARE_PERCENTAGE, text):
        text += "%"
    return parse_share(text)


def _parse_warmup(text: str) -> float | str:
    return text if text == "auto" else parse_seconds(text)


_duration = _argument_type(parse_duration)
_seconds = _argument_type(parse_seconds)
_share = _argument_type(parse_share)
_level = _argument_type(_parse_level)
_warmup = _argument_type(_parse_warmup)
_order = _checked_text(checked_order)
_percentiles = _checked_text(checked_percentiles)
_Parser = argparse.ArgumentParser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        because = f", because {engine.WHY_NOT_C}" if engine.WHY_NOT_C else ""
        print(f"timingkit {VERSION}\nIt uses the {engine.NAME} recorder{because}.")
        parser.exit()


def build_parser() -> _Parser:
    """Each command is declared by a function of its name, whose docstring is its summary and then its epilog."""
    parser = _Parser(prog="timingkit", description="Timing numbers with intervals that hold, or say that they cannot.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version, and which recorder is in use")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for add_options in (
        _demo,
        _report,
        _compare,
        _bench,
        _history,
        _run,
        _watch,
        _load,
        _capacity,
        _export,
        _clocks,
        _plan,
        _simulate,
    ):
        summary, _, epilog = (add_options.__doc__ or "").partition("\n")
        name = add_options.__name__.lstrip("_")
        command = commands.add_parser(name, help=summary, description=summary, epilog=epilog, allow_abbrev=False)
        add_options(command)
    return parser


def _add_exit_codes(parser: _Parser) -> None:
    parser.epilog = " ".join([parser.epilog or "", _EXIT_HELP])


def _add_analysis(parser: _Parser) -> None:
    group = parser.add_argument_group("analysis")
    group.add_argument(
        "--warmup", type=_warmup, default="auto", metavar="TIME", help="auto (the default), 0, or such as 30s"
    )
    group.add_argument("--assume-steady", action="store_true", help="leave out the allowance for the machine's wander")


def _add_output(parser: _Parser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--confidence", type=_level, default=0.95, metavar="LEVEL", help="default: 95%%")
    group.add_argument(
        "--format", choices=("text", "json", "markdown", "csv", "html"), help="default: text, or by the suffix of -o"
    )
    group.add_argument("-o", "--output", metavar="FILE", help="write to a file, such as report.html")
    group.add_argument("-v", "--verbose", action="store_true", help="show each interval's limits, and every finding")


def _add_table(parser: _Parser) -> None:
    group = parser.add_argument_group("table")
    group.add_argument("--sort", type=_order, metavar="ORDER", help=f"{', '.join(ORDERS)}, or such as p95")
    group.add_argument("--percentiles", type=_percentiles, metavar="LIST", help="those to show, such as 50,90,99.9")


def _add_filter(parser: _Parser) -> None:
    parser.add_argument(
        "--filter", action="append", metavar="PATTERN", help='keep the names that match, such as "GET *"; repeatable'
    )
    parser.add_argument(
        "--by",
        action="extend",
        type=lambda text: text.split(","),
        metavar="LABEL",
        help="split each operation by a label; repeatable",
    )
    parser.add_argument(
        "--where",
        action="append",
        default=[],
        type=_label,
        metavar="LABEL=VALUE",
        help="keep the events with it; repeatable",
    )


def _label(text: str) -> tuple[str, str]:
    label, has_value, value = text.partition("=")
    if not (label and has_value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a label with its value. Write it like region=eu.")
    return label, value


def _add_window(parser: _Parser) -> None:
    group = parser.add_argument_group("window, for the events that ended within it")
    group.add_argument("--last", type=_seconds, metavar="TIME", help="such as 5min, back from the newest event")
    for name in ("since", "until"):
        group.add_argument(
            f"--{name}", metavar="WHEN", help='such as 14:00, "2026-03-01 14:00", or an age such as 10min'
        )


def _add_require(parser: _Parser) -> None:
    text = 'such as "checkout p95 < 200ms", judged on the interval; repeatable'
    parser.add_argument("--require", action="append", default=[], metavar="RULE", help=text)
    _add_lenient(parser)


def _add_margin(parser: _Parser, default: float) -> None:
    text = f"changes within it count as the same (default: {100 * default:g}%%)"
    parser.add_argument("--margin", type=_share, default=default, metavar="SHARE", help=text)
    parser.add_argument(
        "--fail-if-slower", action="store_true", help="exit 1 if slower, and 3 if that cannot be ruled out"
    )


def _add_lenient(parser: _Parser) -> None:
    parser.add_argument("--lenient", action="store_true", help="let the gate pass unless something is certainly bad")


def _add_reading(parser: _Parser) -> None:
    group = parser.add_argument_group("reading, for what a file leaves open")
    for name, (metavar, text) in READ_OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, help=text)


def _add_http(parser: _Parser) -> None:
    parser.add_argument("--think", metavar="TIME", help="pause between requests, such as 1s or exponential:500ms")
    parser.add_argument("-X", "--method", help="default: GET, or POST with a body")
    parser.add_argument("-H", "--header", action="append", default=[], metavar='"NAME: VALUE"', help="repeatable")
    parser.add_argument("--body", metavar="TEXT", help="the request's body, or @FILE")
    parser.add_argument("--timeout", type=_seconds, metavar="TIME", help="for each request (default: 30s)")
    parser.add_argument(
        "--weight",
        type=float,
        action="append",
        metavar="NUMBER",
        help="how often each URL is chosen; once for each, in order",
    )


def _demo(parser: _Parser) -> None:
    """Show the four jobs on a small local app, in half a minute"""
    parser.add_argument(
        "--duration",
        type=_seconds,
        default=12.0,
        metavar="TIME",
        help="of the load test; the rest scale with it (default: 12s)",
    )
    parser.add_argument("-o", "--output", default="timingkit-demo.html", metavar="FILE", help="default: %(default)s")


def _report(parser: _Parser) -> None:
    """Report on a run folder, or on another tool's results
    It reads the results of load tools such as JMeter, k6 and Gatling, and of benchmark tools such as JMH and go test;
    access logs; traces; and tables in CSV, JSON, Parquet or Excel."""
    parser.add_argument("files", nargs="*", metavar="FILE", help="several are repeated runs; - is standard input")
    parser.add_argument(
        "--tolerance", type=_share, metavar="SHARE", help="say how to know each mean to within this, such as 5%%"
    )
    _add_filter(parser)
    _add_require(parser)
    _add_window(parser)
    _add_analysis(parser)
    _add_table(parser)
    _add_output(parser)
    _add_reading(parser)
    _add_exit_codes(parser)


def _compare(parser: _Parser) -> None:
    """Say whether it really got slower
    For several runs on a side, give a folder or a quoted pattern such as "old/*.jtl", or use --before and --after.
    One file alone compares the operations within it."""
    parser.add_argument("sides", nargs="*", metavar="BEFORE AFTER", help="each a file, a folder or a pattern")
    for side in ("before", "after"):
        parser.add_argument(f"--{side}", nargs="+", action="extend", metavar="FILE", help=f"the runs {side} the change")
    parser.add_argument(
        "--statistic", default="mean", metavar="NAME", help="mean (the default), throughput, or such as p95"
    )
    parser.add_argument(
        "--baseline", metavar="NAME", help="with one file, what to set the rest against (default: the first)"
    )
    _add_margin(parser, 0.05)
    _add_lenient(parser)
    _add_filter(parser)
    _add_window(parser)
    _add_analysis(parser)
    _add_output(parser)
    _add_reading(parser)
    _add_exit_codes(parser)


def _bench(parser: _Parser) -> None:
    """Benchmark Python functions or an asv suite, against each other or a git revision
    Without --against, the first function is the baseline, and one alone or a suite gives a report."""
    parser.add_argument(
        "functions", nargs="+", metavar="TARGET", help="FILE.py:FUNCTION, or a file or folder of asv benchmarks"
    )
    parser.add_argument(
        "--filter", action="append", metavar="PATTERN", help='of a suite, run those such as "*parse*"; repeatable'
    )
    parser.add_argument(
        "--against", metavar="REVISION", help="compare each with the code at this revision, such as main"
    )
    parser.add_argument("--setup", metavar="FILE.py:FUNCTION", help="makes the arguments, outside the timing")
    parser.add_argument(
        "--max-time", type=_seconds, metavar="TIME", help="for each (default: 10s; 1s in a suite; 17s with --against)"
    )
    parser.add_argument("--budget", type=_seconds, metavar="TIME", help="for the whole run, such as 2min")
    parser.add_argument("--python", metavar="PATH", help="an interpreter or environment for the revision")
    parser.add_argument("--timeout", type=_seconds, metavar="TIME", help="when a silent worker has hung (default: 60s)")
    _add_margin(parser, 0.02)
    _add_require(parser)
    _add_output(parser)
    _add_exit_codes(parser)


def _history(parser: _Parser) -> None:
    """Find the commits that changed the speed
    The working tree's benchmarks run against each commit's code. Ctrl-C gives the result so far."""
    parser.add_argument("range", metavar="OLD..NEW", help="such as v1.0..main or HEAD~50..HEAD")
    parser.add_argument(
        "targets", nargs="+", metavar="TARGET", help="FILE.py:FUNCTION, or a file or folder of asv or pytest benchmarks"
    )
    parser.add_argument(
        "--filter", action="append", metavar="PATTERN", help='of a suite, run those such as "*parse*"; repeatable'
    )
    parser.add_argument("--setup", metavar="FILE.py:FUNCTION", help="makes the arguments, outside the timing")
    parser.add_argument("--store", metavar="FOLDER", help="keep the ratios here, and measure only what it lacks")
    parser.add_argument("--build", metavar="COMMAND", help="builds each commit in place, in a copy of its files")
    parser.add_argument(
        "--budget", type=_seconds, metavar="TIME", help="for the whole run (default: 45s, or up to 10min if needed)"
    )
    parser.add_argument(
        "--every", type=int, metavar="COUNT", help="measure at least one in this many commits (default: by the range)"
    )
    parser.add_argument("--timeout", type=_seconds, metavar="TIME", help="when a silent worker has hung (default: 60s)")
    _add_margin(parser, 0.02)
    _add_lenient(parser)
    _add_output(parser)
    _add_exit_codes(parser)


def _run(parser: _Parser) -> None:
    """Run a Python program, and report on its timed calls
    The program is a script, or a command such as uvicorn. Options for timingkit go before it. The exit status is the
    program's."""
    parser.add_argument(
        "--time",
        action="append",
        default=[],
        metavar="PATTERN",
        help="time each function whose module.Class.function matches, such as 'shop.*'; repeatable",
    )
    parser.add_argument("--path", metavar="FOLDER", help="keep the events in this run folder")
    parser.add_argument("-m", dest="module", nargs=argparse.REMAINDER, help="run a module, as python -m does")
    parser.add_argument("program", nargs=argparse.REMAINDER, metavar="PROGRAM [ARGUMENT ...]")
    _add_filter(parser)
    _add_analysis(parser)
    _add_table(parser)
    _add_output(parser)


def _watch(parser: _Parser) -> None:
    """Keep a live table of a running program's folder
    Ctrl-C ends it. Into a pipe or a file, it prints one table after another."""
    parser.add_argument("folder", metavar="FOLDER", help="the program's TIMINGKIT_PATH")
    parser.add_argument(
        "--last", type=_seconds, default=300.0, metavar="TIME", help="how far back from now (default: 5min)"
    )
    parser.add_argument("--interval", type=_seconds, default=2.0, metavar="TIME", help="between tables (default: 2s)")
    parser.add_argument("--count", type=int, metavar="COUNT", help="end after this many tables")
    _add_filter(parser)


def _load(parser: _Parser) -> None:
    """Load-test a URL
    Give --users for a closed loop, or --rate for an open one. Ctrl-C gives the report so far."""
    parser.add_argument("urls", nargs="+", metavar="URL", help="of a server that you may test; several are mixed")
    parser.add_argument(
        "--ramp-up", type=_seconds, default=0.0, metavar="TIME", help="the part of the duration in which the load rises"
    )
    parser.add_argument("--users", type=int, metavar="COUNT", help="users who each wait for an answer (default: 1)")
    parser.add_argument("--rate", type=float, metavar="COUNT", help="requests a second, whatever the answers")
    parser.add_argument("--arrivals", choices=("poisson", "constant"), default="poisson", help="default: %(default)s")
    parser.add_argument(
        "--max-in-flight", type=int, default=1000, metavar="COUNT", help="with --rate (default: %(default)s)"
    )
    parser.add_argument(
        "--duration", type=_seconds, metavar="TIME", help="time limit (default: 10s, or 5min with --precision)"
    )
    parser.add_argument(
        "--precision", type=_share, metavar="SHARE", help="stop once the mean is known this well, such as 2%%"
    )
    _add_http(parser)
    parser.add_argument("--path", metavar="FOLDER", help="keep the events in this run folder")
    _add_require(parser)
    _add_analysis(parser)
    _add_table(parser)
    _add_output(parser)
    _add_exit_codes(parser)


def _capacity(parser: _Parser) -> None:
    """Find how many users it can take
    It searches, for a URL; or it reads a stepped test's results. Ctrl-C gives the result so far. Exit codes: 0 found,
    1 no load meets the limits, 2 bad input, 3 not reliable."""
    parser.add_argument(
        "targets", nargs="+", metavar="URL|FILE", help="of a server that you may test; several URLs are mixed"
    )
    parser.add_argument(
        "--require", action="append", required=True, metavar="RULE", help='such as "p95 < 100ms"; repeatable'
    )
    parser.add_argument("--vary", choices=("users", "rate"), help="default: users, or rate with --max-rate")
    parser.add_argument("--max-users", type=int, metavar="COUNT", help="the ceiling (default: 1000)")
    parser.add_argument("--max-rate", type=float, metavar="COUNT", help="the ceiling, a second (default: 10000)")
    parser.add_argument("--max-time", type=_seconds, metavar="TIME", help="default: 5min")
    parser.add_argument(
        "--precision", type=_share, metavar="SHARE", help="stop once it is known this well (default: 10%%)"
    )
    _add_http(parser)
    _add_output(parser)
    _add_reading(parser)


def _export(parser: _Parser) -> None:
    """Write the events of a run as Parquet or CSV, or as a trace for Perfetto and speedscope"""
    parser.add_argument("files", nargs="+", metavar="FILE", help="a run folder, or anything that report reads")
    parser.add_argument(
        "-o", "--output", metavar="FILE", help=".parquet, .csv, .csv.gz or .trace.json (default: CSV, printed)"
    )
    _add_window(parser)
    _add_reading(parser)


def _clocks(parser: _Parser) -> None:
    """List this machine's clocks, with their ticks and costs"""


def _plan(parser: _Parser) -> None:
    """Say how many readings a coarse clock needs
    Example: timingkit plan --duration 300us --tick 4ms"""
    parser.add_argument(
        "--duration", type=_duration, required=True, metavar="TIME", help="about how long the work takes"
    )
    parser.add_argument("--tick", type=_duration, metavar="TIME", help="default: that of this machine's coarse clock")
    parser.add_argument("--tolerance", type=_share, default=0.1, metavar="SHARE", help="default: 10%%")
    parser.add_argument("--confidence", type=_level, default=0.95, metavar="LEVEL", help="default: 95%%")
    parser.add_argument("--plot", metavar="FILE", help="draw sample size against duration, as .png, .svg or .pdf")


def _simulate(parser: _Parser) -> None:
    """Try a closed-loop test's design before running it
    A time is constant, as in 1s, or drawn from a family with that mean: exponential:1s, lognormal:1s or weibull:1s."""
    parser.add_argument("--users", type=int, default=10, metavar="COUNT", help="default: %(default)s")
    parser.add_argument("--service", default="exponential:1s", metavar="TIME", help="default: %(default)s")
    parser.add_argument("--think", default="exponential:10s", metavar="TIME", help="default: %(default)s")
    parser.add_argument("--policy", default="ps", help="ps (the default), fcfs, lcfs, las or srpt")
    parser.add_argument(
        "--duration", type=_seconds, metavar="TIME", help="the longest run (default: 10,000 service times)"
    )
    parser.add_argument("--runs", type=int, default=1000, metavar="COUNT", help="default: %(default)s")
    parser.add_argument("--seed", type=int, help="for other random numbers")
    parser.add_argument("--plot", metavar="FILE", help="draw error and bias against run length, as .png, .svg or .pdf")


def parse_time(text: str) -> Any:
    """Read seconds, or a distribution from text such as exponential:500ms."""
    family, _, length = text.rpartition(":")
    mean = parse_seconds(length)
    if not family or not mean:
        return mean
    if family in ("exponential", "exp"):
        return exponential(mean)
    if family not in ("lognormal", "weibull"):
        raise InputError(f"{family!r} is not a known distribution. Use exponential, lognormal or weibull.")
    from scipy import stats

    shape = stats.lognorm(_LOGNORMAL_SIGMA) if family == "lognormal" else stats.weibull_min(_WEIBULL_SHAPE)
    return shape.dist(*shape.args, scale=mean / shape.mean())
