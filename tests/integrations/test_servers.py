import pytest
import requests

import timingkit as tk
from tests.support import background, codes, free_port, is_listening, script, wait_until

FASTAPI = """
    import asyncio, time, fastapi
    from fastapi.responses import StreamingResponse
    from timingkit.integrations.asgi import TimingMiddleware

    app, inner, router = fastapi.FastAPI(), fastapi.FastAPI(), fastapi.APIRouter()
    app.add_middleware(TimingMiddleware)

    @router.get("/{name}")
    def user(name: str, tasks: fastapi.BackgroundTasks):
        tasks.add_task(time.sleep, 0.6 if name == "ann" else 0)
        return name

    @inner.get("/{path:path}")
    def file(path: str): return path

    @app.get("/stream")
    def stream():
        async def parts():
            yield b"a"
            await asyncio.sleep(0.2)
            yield b"b"
        return StreamingResponse(parts())

    @app.get("/crash")
    def crash(): raise KeyError

    app.include_router(router, prefix="/users")
    app.mount("/files", inner)
"""
FLASK = """
    import time, flask
    from timingkit.integrations.wsgi import TimingMiddleware

    app = flask.Flask("app")
    app.wsgi_app = TimingMiddleware(app.wsgi_app)

    @app.get("/users/<name>")
    def user(name): return name

    @app.get("/files/<path:path>")
    def file(path): return flask.send_file(__file__)

    @app.get("/stream")
    def stream():
        def parts():
            yield b"a"
            time.sleep(0.2)
            yield b"b"
        return parts()

    @app.get("/crash")
    def crash(): raise KeyError
"""
GUNICORN = "gunicorn app:app --workers 2 --bind 127.0.0.1:{}"


@pytest.mark.parametrize(
    ("source", "command"),
    [(FASTAPI, "uvicorn app:app --port {}"), (FLASK, GUNICORN), (FLASK, f"{GUNICORN} --preload")],
    ids=["uvicorn", "gunicorn", "preload"],
)
def test_a_real_server_records_each_request_once_by_route(tmp_path, monkeypatch, source, command):
    script(tmp_path, source, "app.py")
    monkeypatch.setenv("TIMINGKIT_PATH", str(tmp_path / "run"))
    monkeypatch.setenv("HOME", str(tmp_path))
    port = free_port()
    with background("-m", *command.format(port).split(), cwd=tmp_path):
        wait_until(lambda: is_listening(port))
        paths = ["/stream", "/users/ann", "/files/a/b.txt", "/crash", "/missing/7", *["/users/bob"] * 30]
        responses = [requests.get(f"http://127.0.0.1:{port}{path}", timeout=30) for path in paths]
    report = tk.report(tmp_path / "run", warmup=0)
    assert responses[0].text == "ab"
    assert {name: (each.count, each.failed) for name, each in report.items()} == {
        "GET /stream": (1, 0),
        "GET /users/{name}": (31, 0),
        "GET /files/{path}": (1, 0),
        "GET /crash": (1, 1),
        "(no route)": (1, 1),
    }
    assert report["GET /stream"].mean.value >= 0.2
    assert report["GET /users/{name}"].p99.value < 0.4
    assert not {"several_runs", "unfinished_file"} & codes(report)
