"""Real servers and libraries that fork, patch or signal in their own ways."""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import requests

import timingkit as tk
from tests.support import background, free_port, is_listening, python, script, wait_until


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TIMINGKIT_PATH", "run")
    return tmp_path / "run"


def assert_kept(folder, count):
    events = tk.read(folder)
    assert len(events) == count
    assert events["ok"].all()
    assert "run" not in events
    assert events.attrs["timingkit"]["findings"] == []


def test_saving_adds_no_thread_no_handler_and_no_package(recorder, folder):
    source = """if True:
        import os, signal, sys
        handlers = lambda: [signal.getsignal(number) for number in signal.valid_signals()]
        before = handlers()
        modules = set(sys.modules)
        import timingkit as tk, timingkit.integrations.asgi, timingkit.integrations.wsgi
        for _ in range(100_000):
            with tk.timed("x"): pass
        added = {name.partition(".")[0] for name in set(sys.modules) - modules} - sys.stdlib_module_names
        print(added, handlers() == before, len(os.listdir("/proc/self/task")))
    """
    assert python("-c", source).stdout == "{'timingkit'} True 1\n"


@pytest.mark.skipif(not shutil.which("pyuwsgi", path=Path(sys.executable).parent), reason="uWSGI is not installed")
@pytest.mark.parametrize("options", [[], ["--lazy-apps"], ["--threads", "3", "--max-requests", "20"]])
def test_uwsgi(recorder, folder, options):
    source = """
        import timingkit as tk
        from timingkit.integrations.wsgi import TimingMiddleware

        tk.timed("loading")(abs)(1)

        @TimingMiddleware
        def application(environ, start):
            start("200 OK", [])
            return environ["wsgi.file_wrapper"](open(__file__, "rb")) if environ["PATH_INFO"] == "/file" else [b"ok"]
    """
    file = script(folder.parent, source, "app.py")
    port = free_port()
    options = ["--http-socket", f"127.0.0.1:{port}", "-w", "app", "--master", "-p", 3, "--die-on-term", *options]
    with background(Path(sys.executable).parent / "pyuwsgi", *options, "--disable-logging", "--logto", "log"):
        wait_until(lambda: is_listening(port))
        with ThreadPoolExecutor(3) as pool:
            urls = [f"http://127.0.0.1:{port}/{path}" for path in ["file"] + ["ok"] * 99]
            texts = list(pool.map(lambda url: requests.get(url, timeout=30).text, urls))
        wait_until(lambda: (tk.read(folder)["kind"] == "request").sum() == 100)
        wait_until(lambda: (tk.read(folder)["name"] == "loading").sum() == (3 if "--lazy-apps" in options else 1))
    assert texts[0] == file.read_text()
    assert "Segmentation" not in Path("log").read_text()
    assert_kept(folder, 103 if "--lazy-apps" in options else 101)


def test_celery(folder, monkeypatch):
    source = """
        import celery, timingkit as tk
        app = celery.Celery("tasks", broker="filesystem://")
        folders = dict.fromkeys(["data_folder_in", "data_folder_out"], "queue") | {"control_folder": "control"}
        app.conf.update(broker_transport_options=folders | {"polling_interval": 0.05}, worker_prefetch_multiplier=50)
        app.conf.worker_enable_remote_control = False

        @app.task
        def job(n):
            with tk.timed("job"):
                pass
            open(f"{n}.done", "w").close()
    """
    script(folder.parent, source, "tasks.py")
    Path("queue").mkdir()
    monkeypatch.setenv("C_FORCE_ROOT", "1")
    python("-c", "import tasks; [tasks.job.delay(n) for n in range(20)]")
    with background("-m", "celery", "-A", "tasks", "worker", "-c", 2, "--max-tasks-per-child", 7):
        wait_until(lambda: len(list(Path().glob("*.done"))) == 20)
    assert_kept(folder, 20)


@pytest.mark.parametrize("order", [1, -1])
def test_eventlet(recorder, folder, order):
    imports = ["import timingkit as tk", "import eventlet; eventlet.monkey_patch()"][::order]
    source = f"""if True:
        {"; ".join(imports)}
        import os, signal
        child = os.fork()
        signal.alarm(60)
        list(eventlet.GreenPool().imap(tk.timed("nap")(eventlet.sleep), [0.01] * 500))
        os._exit(child and bool(os.waitpid(child, 0)[1]))
    """
    python("-c", source)
    assert_kept(folder, 1000)


def test_a_pool_worker_outlives_a_child_that_it_terminates(folder):
    source = """
        import concurrent.futures, multiprocessing, time, timingkit as tk
        context = multiprocessing.get_context("fork")

        def stay(started):
            tk.timed("child")(abs)(1)
            started.set()
            time.sleep(100)

        @tk.timed
        def job():
            started = context.Event()
            child = context.Process(target=stay, args=(started,))
            child.start()
            started.wait()
            child.terminate()
            child.join()
            time.sleep(0.3)
            return child.exitcode

        with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
            print(pool.submit(job).result())
    """
    assert python(script(folder.parent, source)).stdout == "-15\n"
    assert_kept(folder, 2)
