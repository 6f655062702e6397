"""Several tests in one Locust process, started and stopped through its web UI."""

import contextlib
import json
import time

import requests

from tests.support import background, free_port, is_listening, script, wait_until

# The durations are made up. The UI's host field gives them, in milliseconds, so that each start can have its own.
SEARCH = """
    import time, locust
    from timingkit.integrations.locust import CapacityShape

    class Visitor(locust.User):
        @locust.task
        def visit(self):
            time.sleep(0.01)
            fields = {"request_type": "X", "name": "op", "response_length": 0}
            self.environment.events.request.fire(response_time=float(self.environment.host), **fields)

    class Search(CapacityShape):
        require, max_users, max_time = "mean < 100ms", 4, "14s"
"""


class WebUi:
    def __init__(self, process, port, workers, folder):
        self._process = process
        self._url = f"http://127.0.0.1:{port}"
        self._workers = workers
        self._folder = folder

    def stats(self):
        time.sleep(0.1)  # Asking more often would take a core from the test itself.
        return requests.get(f"{self._url}/stats/requests", timeout=30).json()

    def post(self, path, **form):
        requests.post(f"{self._url}/{path}", form, timeout=60).raise_for_status()

    def wait_until_idle(self):
        def is_idle():
            stats = self.stats()
            return stats["state"] in ("ready", "stopped") and stats.get("worker_count", 0) == self._workers

        wait_until(is_idle)

    def start(self, host):
        def has_started():  # Locust ignores a start until it has cleared up after the last test
            if self.stats()["state"] in ("spawning", "running"):
                return True
            self.post("swarm", user_count=1, spawn_rate=1, host=host)
            return False

        self.wait_until_idle()
        wait_until(has_started)

    def stop_in_the_second_step(self):
        wait_until(lambda: self.stats()["user_count"] > 1)
        self.post("stop")

    def quit(self):
        """Return the exit code, the output and the saved report."""
        self._process.terminate()
        output = self._process.communicate(timeout=60)[0]
        assert "Traceback" not in output, output
        return self._process.returncode, output, json.loads((self._folder / "report.json").read_text())


@contextlib.contextmanager
def web_ui(folder, source, workers=0):
    locust = ["-m", "locust", "-f", script(folder, source, "locustfile.py")]
    web_port = free_port()
    master_port = free_port()
    options = ["--web-host", "127.0.0.1", "--web-port", web_port, "--timingkit-report", folder / "report.json"]
    if workers:
        options += ["--master", "--master-bind-host", "127.0.0.1", "--master-bind-port", master_port]
    as_worker = ["--worker", "--master-host", "127.0.0.1", "--master-port", master_port]
    with contextlib.ExitStack() as stack:
        process = stack.enter_context(background(*locust, *options))
        for _ in range(workers):
            stack.enter_context(background(*locust, *as_worker))
        wait_until(lambda: is_listening(web_port))
        yield WebUi(process, web_port, workers, folder)


def codes_in(result):
    return {finding["code"] for finding in result["findings"]}


def means_in_ms(result):
    return {round(1000 * step["mean"]["value"]) for step in result["steps"]}


def test_a_search_after_a_finished_one_has_neither_its_steps_nor_its_exit_code(tmp_path):
    with web_ui(tmp_path, SEARCH) as ui:
        ui.start(host=500)  # misses the requirement, which would make the exit code 1
        ui.wait_until_idle()
        ui.start(host=10)
        ui.stop_in_the_second_step()
        exit_code, output, result = ui.quit()
    assert exit_code == 0, output
    assert means_in_ms(result) == {10}
    assert "interrupted" in codes_in(result)


def test_a_search_after_a_stopped_one_begins_again_from_one_user_on_its_workers(tmp_path):
    with web_ui(tmp_path, SEARCH, workers=2) as ui:
        ui.start(host=20)
        ui.stop_in_the_second_step()
        ui.start(host=10)
        ui.wait_until_idle()
        _, output, result = ui.quit()
    assert [step["load"] for step in result["steps"][:2]] == [1, 2], output
    assert means_in_ms(result) == {10}
    assert not {"interrupted", "lost_events", "lost_worker"} & codes_in(result)


def test_a_name_that_an_earlier_test_gave_does_not_keep_a_query(tmp_path, server):
    source = """
        import itertools, locust, timingkit.integrations.locust

        visitors = itertools.count()

        class Visitor(locust.HttpUser):
            wait_time = locust.constant(0.05)

            def on_start(self):
                self.given_name = "/orders/7?page=2" if next(visitors) == 0 else None

            @locust.task
            def visit(self):
                self.client.get("/orders/7?page=2", name=self.given_name)
    """
    with web_ui(tmp_path, source) as ui:
        for _ in range(2):
            ui.start(host=server.url)
            enough = len(server.seen) + 3
            wait_until(lambda enough=enough: len(server.seen) > enough)
            ui.post("stop")
        _, _, report = ui.quit()
    assert [each["name"] for each in report["operations"]] == ["GET /orders/{id}"]
