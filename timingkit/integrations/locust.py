"""Add `import timingkit.integrations.locust` to a locustfile to record its requests, users and think times."""

from __future__ import annotations

import functools
import logging
import math
import os
import re
import sys
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from timingkit.api.collector import Collector, default_collector, folder_of, recorder_of
from timingkit.api.files import format_of
from timingkit.integrations._http.server_timing import seconds_in
from timingkit.integrations._shipping import Shipper
from timingkit.model import remedies
from timingkit.model.errors import BAD_INPUT, EXIT_CODES, InputError, missing_extra
from timingkit.model.record import NO_USER
from timingkit.model.routes import route_name
from timingkit.model.units import parse_share
from timingkit.model.unpatched import import_safely
from timingkit.recording.clocks import epoch_now, now
from timingkit.recording.users import User

try:
    import gevent
    import locust
    from locust.clients import HttpSession
    from locust.contrib.fasthttp import FastHttpSession
    from locust.runners import STATE_INIT, MasterRunner, WorkerRunner

    from timingkit.integrations._locust_sessions import Watcher
except ImportError:
    raise missing_extra("locust") from None

if TYPE_CHECKING:
    from timingkit.api.capacity import Capacity
    from timingkit.estimators.series.stopping import PrecisionRule
    from timingkit.integrations._gathering import Gatherer

__all__ = ["CapacityShape"]
_MESSAGE = "timingkit"
_QUERY = re.compile(r"\?[^\s=]*=")
_LAST_BATCH_WAIT = 2.0
_LAG_TICK = 0.05
_FIRST_FAILURE = 400
_log = logging.getLogger("timingkit")
# The default one, so that tk.timed calls are reported too, unless it has a folder of its own to write.
_collector = Collector() if folder_of(default_collector()) else default_collector()
_recorder = recorder_of(_collector)
_idle_sinks = _recorder.sinks
_OPTIONS = {name: f"{name}=" for name in remedies.OF_A_SEARCH} | {"verbose": "--timingkit-report report.html"}


class _Process:
    """This process's part: a worker ships events, a master gathers them, and a local runner does both."""

    def __init__(self) -> None:
        self.environment: Any = None
        self.shipper: Shipper | None = None
        self.gatherer: Gatherer | None = None
        self._rule: PrecisionRule | None = None
        self._ticker: Any = None
        self._is_quitting = False
        self._has_set_exit_code = False
        self._stopped_senders: set[str] = set()

    def init(self, environment: Any, **_: Any) -> None:
        self.environment = environment
        if isinstance(environment.runner, WorkerRunner):
            return
        if isinstance(environment.runner, MasterRunner):
            environment.runner.register_message(_MESSAGE, lambda msg, **_: self._receive(msg.data))
            vars(environment.runner)["quit"] = functools.partial(self._stop_and_quit, environment.runner.quit)
        # Loaded now, since later it would use up the test's own time.
        import_safely("timingkit.integrations._gathering")
        import_safely("timingkit.api.report")
        gevent.get_hub().loop.update_now()  # or --run-time would count from before those imports

        try:
            if self._option("report"):
                format_of(self._option("report"))
            self._rule = self._new_rule()
        except InputError as error:
            _log.error("%s", error)
            sys.exit(2)

    def _stop_and_quit(self, quit_now: Callable[[], None]) -> None:
        """A master that quits stops listening after half a second, though --stop-timeout lets workers go on."""
        runner = self.environment.runner
        patience = self.environment.stop_timeout
        if patience and self.gatherer and not self.gatherer.is_complete and not self._is_quitting:
            self._is_quitting = True
            deadline = now() + patience + _LAST_BATCH_WAIT
            runner.stop(send_stop_to_client=False)
            runner.send_message("quit")
            while runner.worker_count and not self.gatherer.is_complete and now() < deadline:
                gevent.sleep(0.05)
        quit_now()

    def _option(self, name: str) -> Any:
        return getattr(self.environment.parsed_options, f"timingkit_{name}", None)

    def _new_rule(self) -> PrecisionRule | None:
        from timingkit.estimators.checks import Options
        from timingkit.estimators.series.stopping import PrecisionRule

        if not self._option("precision"):
            return None
        if not self.environment.parsed_options.run_time:
            raise InputError("--timingkit-precision needs a time limit. Add --run-time, as in --run-time 10m.")
        return PrecisionRule(parse_share(self._option("precision")), Options())

    def start(self, environment: Any, **_: Any) -> None:
        self.environment = environment
        if not isinstance(environment.runner, WorkerRunner):
            from timingkit.integrations._gathering import Gatherer

            self._rule = self._new_rule()
            folder = self._option("path") or os.environ.get("TIMINGKIT_PATH")
            self.gatherer = Gatherer(folder, bool(self._rule), ignored_senders=self._stopped_senders)
            if self._has_set_exit_code:
                environment.process_exit_code = None
                self._has_set_exit_code = False
        if not isinstance(environment.runner, MasterRunner):
            _collector.reset()
            _watcher.given_names.clear()
            self.shipper = Shipper(_recorder)
            _recorder.sinks = (self.shipper,)  # alone, so that a worker's memory stays flat
            gevent.spawn(self._watch_lag, self.shipper)
        if self._ticker is None:
            self._ticker = gevent.spawn(self._tick)
        self._ship()

    def _watch_lag(self, shipper: Shipper) -> None:
        _recorder.gauge.enter(shipper)
        while self.shipper is shipper:
            due = now() + _LAG_TICK
            gevent.sleep(_LAG_TICK)
            _recorder.gauge.woke(now() - due)
        _recorder.gauge.leave(shipper)

    def _tick(self) -> None:
        while True:
            gevent.sleep(0.5)
            self._ship()
            rule = self._rule
            gatherer = self.gatherer
            if rule and gatherer and gatherer.count >= rule.next_look and rule.should_stop(gatherer.durations):
                if rule.gave_up:
                    _log.warning("The machine's wander puts the wanted precision out of reach. Stopping.")
                else:
                    _log.info("The mean response time is known to the wanted precision. Stopping.")
                self._rule = None
                runner = self.environment.runner
                gevent.spawn(runner.quit if self.environment.parsed_options.headless else runner.stop)

    def _ship(self, last: bool = False) -> None:
        if self.shipper:
            if last:
                _recorder.gauge.end_spell()
            batch = self.shipper.next_batch(last)
            if last:
                self.shipper = None
                _recorder.sinks = _idle_sinks
            if isinstance(self.environment.runner, WorkerRunner):
                self.environment.runner.send_message(_MESSAGE, batch)
            else:
                self._receive(batch)

    def _receive(self, batch: dict[str, Any]) -> None:
        if self.gatherer:
            self.gatherer.receive(batch)

    def spawned(self, **_: Any) -> None:
        if self.environment and self.environment.reset_stats:
            self.reset()

    def reset(self, **_: Any) -> None:
        if self.gatherer:
            self._ship()
            self.gatherer.reset(has_all=bool(self.shipper))  # only a local runner both ships and gathers
            self._rule = self._rule and self._new_rule()

    def set_exit_code(self, code: int) -> None:
        self.environment.process_exit_code = code
        self._has_set_exit_code = True

    def stopping(self, **_: Any) -> None:
        if self.gatherer:
            self._stopped_senders |= self.gatherer.senders

    def stop(self, **_: Any) -> None:
        self._ship(last=True)

    def report(self, **_: Any) -> None:
        """On quit, because a master's test_stop comes before its workers' last data."""
        from timingkit.api.report import report

        self._ship(last=True)
        if not self.gatherer:
            return
        with remedies.offering(_OPTIONS):
            shape = self.environment.shape_class
            if isinstance(shape, CapacityShape) and self.environment.process_exit_code == BAD_INPUT:
                return
            result = shape.result() if isinstance(shape, CapacityShape) else report(self.gatherer.events())
            # Locust's --json owns standard output.
            print(
                f"\n{result}",
                file=sys.stderr if getattr(self.environment.parsed_options, "json", False) else sys.stdout,
            )
            try:
                if self._option("report"):
                    result.save(self._option("report"))
            except InputError as error:
                _log.error("%s", error)


_process = _Process()


class CapacityShape(locust.LoadTestShape):
    """Subclass it in a locustfile, and set `require`, to search for the most users that meet that."""

    abstract = True
    require: str | Sequence[str] = ()
    max_users: int = 1000
    max_time: float | str = "10min"
    precision: float = 0.1
    spawn_rate: float = 100

    def __init__(self) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._gatherer: Gatherer | None = None
        try:
            self._search = self._new_search()
        except InputError as error:
            _log.error("%s: %s", type(self).__name__, error)
            sys.exit(2)

    def _new_search(self) -> Any:
        return import_safely("timingkit.integrations._locust_search").ShapedSearch(self)

    def _follow_latest_test(self) -> None:
        if self._gatherer is not _process.gatherer:
            self._search = self._new_search()
            self._gatherer = _process.gatherer

    def tick(self) -> tuple[int, float] | None:
        if _process.environment.runner.state == STATE_INIT:
            return 1, self.spawn_rate
        try:
            self._follow_latest_test()
            users = self._search.users(_process.gatherer, _process.environment.runner.user_count)
            if users is None:  # failures are part of a search, so Locust's own rule for its exit code does not suit
                _process.set_exit_code(EXIT_CODES[self._search.outcome()])
        except InputError as error:  # a requirement names no operation
            _log.error("%s", error)
            _process.set_exit_code(BAD_INPUT)
            users = None
        return users and (users, self.spawn_rate)

    def result(self) -> Capacity:
        """So far."""
        self._follow_latest_test()
        return self._search.result(_process.gatherer)  # type: ignore[no-any-return]


def _user_of(greenlet: Any) -> User | None:
    arguments = getattr(greenlet, "args", None)
    if not arguments or not isinstance(arguments[0], locust.User):
        return None
    attributes = vars(arguments[0])
    return attributes.get("_timingkit") or attributes.setdefault("_timingkit", User(_recorder))  # type: ignore[no-any-return]


def _on_request(
    request_type: Any = "",
    name: Any = "",
    response_time: Any = None,
    exception: Any = None,
    start_time: Any = None,
    url: Any = None,
    response: Any = None,
    **_: Any,
) -> None:
    try:
        duration = float(response_time) / 1000
        # With catch_response the event fires late, so the start is Locust's, moved onto our clock.
        start = epoch_now() - (time.time() - start_time if isinstance(start_time, float) else duration)
    except (TypeError, ValueError):
        duration = math.nan
    if not 0 <= duration < math.inf:
        if _process.shipper:
            _process.shipper.untimed += 1
        return
    name = str(name)
    is_address = (
        name[:1] == "/" or "://" in name or _QUERY.search(name) or (isinstance(url, str) and url.endswith(name))
    )
    name = (
        route_name(str(request_type), name)
        if is_address and name not in _watcher.given_names
        else f"{request_type} {name}"
    )
    status = getattr(response, "status_code", None)
    status = status if isinstance(status, int) and status > 0 else None
    # Locust raises for a status that is an error, which says more than the exception does.
    error = type(exception).__name__ if exception and (status or 0) < _FIRST_FAILURE else None
    headers = getattr(response, "headers", None)
    inside = seconds_in(headers.get("Server-Timing")) if hasattr(headers, "get") else None  # type: ignore[union-attr]
    probe = _recorder.request_probe(name).channel.ending(status, error, inside is not None)
    probe.emit(
        start, duration, not exception, math.nan if inside is None else inside, _user_number(gevent.getcurrent())
    )


def _user_number(greenlet: Any) -> int:
    return user.number if (user := _user_of(greenlet)) else NO_USER


_watcher = Watcher(_recorder, _user_number)


def _timed_sleep(task_set: Any, seconds: float) -> None:
    """Every wait between tasks comes here with its planned length, so wait_time is never called an extra time."""
    began = now()
    _sleep(task_set, seconds)
    if user := _user_of(gevent.getcurrent()):
        user.record_think(began, max(float(seconds), 0.0), None)


def _add_options(parser: Any) -> None:
    for name, meaning in (
        ("path", "Run folder in which to save every event"),
        ("report", "File for the report: .html, .json, .md, .csv or .txt"),
        ("precision", "Stop once the mean response time is known this well, such as 2%%. Needs --run-time"),
    ):
        variable = f"LOCUST_TIMINGKIT_{name.upper()}"
        parser.add_argument(f"--timingkit-{name}", default="", help=meaning, env_var=variable, include_in_web_ui=False)


def _install(events: Any, task_set: Any) -> None:
    task_set._sleep = _timed_sleep
    session: Any
    for session in (HttpSession, FastHttpSession):
        session.request = _watcher.watched(session.request)
    events.spawning_complete.add_listener(_process.spawned)
    events.reset_stats.add_listener(_process.reset)
    events.init_command_line_parser.add_listener(_add_options)
    events.init.add_listener(_process.init)
    events.test_start.add_listener(_process.start)
    events.request.add_listener(_on_request)
    events.test_stopping.add_listener(_process.stopping)
    events.test_stop.add_listener(_process.stop)
    events.quit.add_listener(_process.report)


_sleep: Any = locust.TaskSet._sleep
_install(locust.events, locust.TaskSet)
