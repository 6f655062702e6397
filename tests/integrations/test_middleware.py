"""Names and failure flags, with real frameworks called in this process."""

import asyncio
import contextlib
import io
import sys
import threading
import types

import django.conf
import fastapi
import flask
import httpx
import pytest
from asgiref.wsgi import WsgiToAsgi
from django.core.asgi import get_asgi_application
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import include, path, re_path
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse
from starlette.routing import Mount, Route
from werkzeug.test import Client

import timingkit as tk
from timingkit.events.batch import as_one_batch
from timingkit.integrations import asgi, wsgi
from timingkit.storage.reader import RunFolder

SECRET = "swordfish"  # a plain word, which only a route can show to be secret


@pytest.fixture
def collector(tmp_path):
    with tk.Collector(tmp_path) as saving:
        yield saving
    texts = [file.read_bytes() for file in tmp_path.iterdir()]
    texts += [b"".join(text[at : at + 28] for at in range(0, len(text), 32)) for text in texts]
    assert not any(SECRET.encode() in text for text in texts)


def column(collector, name):
    return collector.events()[name].tolist()


def get_by_asgi(app, *paths):
    async def main():
        transport = httpx.ASGITransport(app, raise_app_exceptions=False)
        async with httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1") as client:
            for each in paths:
                await client.get(each)

    asyncio.run(main())


@pytest.mark.parametrize("protocol", ["wsgi", "asgi"])
def test_django_is_named_by_its_routes(collector, monkeypatch, protocol):
    def view(request, **_):
        return HttpResponse("ok")

    inner = [path("<int:n>/", view), re_path(r"^key/(?P<key>[\w()-]+)\.json$", view)]
    urls = [path("reset/<token>/", view), path("shop/<slug:shop>/", include(inner))]
    monkeypatch.setitem(sys.modules, "site_urls", type("Urls", (types.ModuleType,), {"urlpatterns": urls})("site_urls"))
    if not django.conf.settings.configured:
        django.conf.settings.configure(ROOT_URLCONF="site_urls", ALLOWED_HOSTS=["*"], LOGGING_CONFIG=None)
    paths = [f"/reset/{SECRET}/", f"/shop/{SECRET}/1/", f"/shop/a/key/{SECRET}.json", f"/nowhere/{SECRET}"]
    if protocol == "asgi":
        get_by_asgi(asgi.TimingMiddleware(get_asgi_application(), collector=collector), *paths)
    else:
        for each in paths:
            Client(wsgi.TimingMiddleware(get_wsgi_application(), collector=collector)).get(each, buffered=True)
    expected = ["GET /reset/{token}/", "GET /shop/{shop}/{n}/", "GET /shop/{shop}/key/{key}.json", "(no route)"]
    assert column(collector, "name") == expected


@pytest.mark.parametrize("framework", [Starlette, fastapi.FastAPI])
@pytest.mark.parametrize("outside", [True, False])
def test_mounts_and_routers_are_named_by_their_templates(collector, framework, outside):
    def page(request):
        return PlainTextResponse("ok")

    api, router = fastapi.FastAPI(), fastapi.APIRouter()
    router.get("/{n}")(lambda n: n)
    api.include_router(router, prefix="/by-{owner}")
    app = framework(
        routes=[
            Mount("/t-{key}", routes=[Route("/a/{key}", page), Mount("/b/{n:int}", routes=[Route("/c", page)])]),
            Mount("/bare/{tenant}", PlainTextResponse("ok")),
            Mount("/api/{tenant}", api),
            Route("/crash/{key}", lambda request: 1 / 0),
        ]
    )
    if outside:
        app = asgi.TimingMiddleware(app, collector=collector)
    else:
        app.add_middleware(asgi.TimingMiddleware, collector=collector)
    expected = {
        "/t-S/a/other": "GET /t-{key}/a/{key}",
        "/t-S/b/007/c": "GET /t-{key}/b/{n}/c",
        "/t-S/nowhere/S": "(no route)",
        "/bare/S/S/x": "GET /bare/{tenant}/{path}",
        "/api/x/by-S/S": "GET /api/{tenant}/by-{owner}/{n}",
        "/api/S/nowhere": "(no route)",
        "/crash/S": "GET /crash/{key}",
        "/crash/S/": "(no route)",
        "/S": "(no route)",
    }
    get_by_asgi(app, *(each.replace("S", SECRET) for each in expected))
    assert column(collector, "name") == list(expected.values())


def test_a_request_in_flight_has_its_route_or_no_name(collector, tmp_path):
    app, arrived, release = flask.Flask("app"), threading.Event(), threading.Event()
    app.get("/reset/<token>")(lambda token: str((arrived.set(), release.wait())))
    app.wsgi_app = wsgi.TimingMiddleware(app.wsgi_app, collector=collector)
    thread = threading.Thread(target=lambda: app.test_client().get(f"/reset/{SECRET}", buffered=True))
    thread.start()
    arrived.wait()
    names = [
        as_one_batch(RunFolder.opened(str(tmp_path)).batches()).facts.in_flight[0].name,
        collector.report().findings[0].operation,
    ]
    names += [each.name for each in as_one_batch(RunFolder.opened(str(tmp_path)).batches()).facts.in_flight]
    release.set()
    thread.join()
    assert names[::2] == ["(not yet routed)", "GET /reset/{token}"]
    assert as_one_batch(RunFolder.opened(str(tmp_path)).batches()).facts.in_flight == ()


@pytest.mark.parametrize("routed", [True, False])
def test_unmatched_requests_do_not_use_up_the_names(routed):
    def bare(environ, start):
        start("200 OK" if environ["PATH_INFO"] == "/shop" else "404 Not Found", [])
        return [b""]

    app, collector = flask.Flask("app"), tk.Collector(max_names=30)
    app.get("/shop")(lambda: "ok")
    client = Client(wsgi.TimingMiddleware(app if routed else bare, collector=collector))
    for n in range(100):
        client.open(f"/old-page-{n}", method=f"M{n}" if n % 2 else "GET", buffered=True)
    client.get("/shop", buffered=True)
    assert column(collector, "name")[-2:] == ["(no route)", "GET /shop"]
    assert len(set(column(collector, "name"))) == (2 if routed else 22)


def test_a_given_name_is_kept_as_given(collector):
    app = wsgi.TimingMiddleware(flask.Flask("app"), collector=collector, name="/v/17?x=Zk9w3LpVbNQx7Zk9")
    Client(app).get("/nowhere", buffered=True)
    assert column(collector, "name") == ["/v/17?x=Zk9w3LpVbNQx7Zk9"]


@pytest.mark.parametrize(
    ("method", "declared", "taken", "then", "ok"),
    [
        ("GET", 4, 2, "", True),
        ("GET", 4, 3, "raise", True),
        ("GET", 4, 1, "", False),
        ("GET", 9, 3, "", False),
        ("GET", None, 2, "", False),
        ("GET", None, 3, "", True),
        ("GET", None, 3, "raise", False),
        ("HEAD", 9, 1, "", True),
    ],
)
class TestAResponseSucceedsOnceItsDeclaredBodyIsSent:
    """The body is two pieces of two bytes. The server asks for `taken` pieces, the third being the end."""

    @pytest.mark.parametrize("closes", [True, False])
    def test_wsgi(self, collector, method, declared, taken, then, ok, closes):
        def app(environ, start):
            start("200 OK", [("Content-Length", str(declared))] if declared else [])
            yield from (b"ab", b"cd")
            assert then != "raise"

        body = wsgi.TimingMiddleware(app, collector=collector)({"REQUEST_METHOD": method}, lambda *_: None)
        pieces = iter(body)
        with contextlib.suppress(AssertionError):
            [next(pieces, None) for _ in range(taken)]
        (body if closes else pieces).close()
        assert column(collector, "ok") == [ok]

    def test_asgi(self, collector, method, declared, taken, then, ok):
        async def app(scope, receive, send):
            headers = [(b"content-length", b"%d" % declared)] if declared else []
            await send({"type": "http.response.start", "status": 200, "headers": headers})
            for piece in (b"ab", b"cd"):
                await send({"type": "http.response.body", "body": piece, "more_body": True})
            assert then != "raise"
            await send({"type": "http.response.body"})

        async def send(message):
            sent.append(message)
            if message.get("more_body") and len(sent) > taken:
                raise asyncio.CancelledError

        sent, scope = [], {"type": "http", "method": method, "path": "/"}
        with contextlib.suppress(AssertionError, asyncio.CancelledError):
            asyncio.run(asgi.TimingMiddleware(app, collector=collector)(scope, None, send))
        assert column(collector, "ok") == [ok]


def test_flask_succeeds_under_a_server_that_stops_at_the_declared_length(collector):
    app = flask.Flask("app")
    app.get("/")(lambda: "hello")
    get_by_asgi(WsgiToAsgi(wsgi.TimingMiddleware(app, collector=collector)), "/")
    assert column(collector, "ok") == [True]


class FileWrapper:
    def __init__(self, file):
        self.close = file.close


@pytest.mark.parametrize("file_wrapper", [FileWrapper, lambda file: file])
def test_a_file_reaches_the_server_as_the_server_made_it(collector, file_wrapper):
    def app(environ, start):
        start("200 OK", [("Content-Length", "2")])
        made.append(environ["wsgi.file_wrapper"](file))
        return made[0]

    made, file = [], io.BytesIO(b"ab")
    body = wsgi.TimingMiddleware(app, collector=collector)({"wsgi.file_wrapper": file_wrapper}, lambda *_: None)
    assert body is made[0]
    assert column(collector, "ok") == []
    body.close()
    assert (column(collector, "ok"), file.closed) == ([True], True)
