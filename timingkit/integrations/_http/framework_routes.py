"""Finds the route that a web framework matched, as a template such as /orders/{id}.

A finder returns "" if the framework has matched no route, and None if it sees no framework that it knows.
"""

from __future__ import annotations

import functools
import re
import sys
from collections.abc import Iterable, Mapping
from types import FrameType
from typing import Any

from timingkit.model.routes import route_name

DJANGO_ROUTE_KEY = "timingkit.django_route"
"""A middleware keeps Django's route under this key of the environ or the scope."""
DJANGO_HANDLER_MODULE = "django.core.handlers.base"
"""Django cannot be serving unless this module is loaded."""

# By judgement.
_FRAMES_FROM_A_RESPONSE = 30  # only other middleware stands between ours and Django's handler
_FRAMES_FROM_A_VIEW = 200  # a timed call may be deep in the view's own code
_CACHED_PATTERNS = 1024  # the patterns come from an app's source, so they are few and hold no request's data

_PLACEHOLDER = re.compile(r"<(?:[^<>]*:)?([^<>:]+)>")  # <name> or <converter:name>
_NAMED_GROUP = re.compile(r"\(\?P(<\w+>)(?:\\.|\[[^]]*]|\([^()]*\)|[^()])*\)")
_ANCHOR_OR_ESCAPE = re.compile(r"^\^|\$$|\\Z$|\\(?=[./-])")


def wsgi_route(environ: Mapping[str, Any]) -> str | None:
    """Find the route of Django, Flask or Bottle."""
    if DJANGO_ROUTE_KEY in environ:
        route: str = environ[DJANGO_ROUTE_KEY]
    elif "werkzeug.request" in environ or "bottle.app" in environ:
        request = environ.get("werkzeug.request")
        if request is not None and not hasattr(request, "url_rule"):  # Werkzeug without Flask
            return None
        matched = getattr(request, "url_rule", None) or environ.get("bottle.route")
        pattern = getattr(matched, "rule", None)
        route = _template(pattern) if isinstance(pattern, str) else ""
    else:
        return None
    mount_point = environ.get("SCRIPT_NAME")
    if route and mount_point:
        return route_name("", mount_point) + route
    return route


@functools.lru_cache(maxsize=_CACHED_PATTERNS)
def _template(pattern: str) -> str:
    return _PLACEHOLDER.sub(r"{\1}", pattern)


def django_route_on_stack(is_in_view: bool = False) -> str | None:
    """Call this as a response starts, or within a view. Django keeps its request only in a variable of its handler."""
    if DJANGO_HANDLER_MODULE not in sys.modules:
        return None
    frame: FrameType | None = sys._getframe(2)  # past this function and its caller, which is ours too
    for _ in range(_FRAMES_FROM_A_VIEW if is_in_view else _FRAMES_FROM_A_RESPONSE):
        if frame is None:
            break
        module = frame.f_globals.get("__name__", "")
        if module.startswith("timingkit.") and not is_in_view:  # the middleware, beyond which is no part of the app
            break
        if module.startswith("django.core.handlers."):
            code = frame.f_code
            if "request" in code.co_varnames + code.co_cellvars + code.co_freevars:
                match = getattr(frame.f_locals.get("request"), "resolver_match", None)
                return _django_template(match.route) if match else ""
        frame = frame.f_back
    return None


def django_route_of_path(path: str) -> str | None:
    """Resolve the path again. This is for a view in another thread than its handler, whose frames are out of reach."""
    urls = sys.modules.get("django.urls")
    if not urls or DJANGO_HANDLER_MODULE not in sys.modules:
        return None
    try:
        return _django_template(urls.resolve(path).route) if urls.get_urlconf() else None
    except Exception:  # no match, or whatever a converter raises
        return None


@functools.lru_cache(maxsize=_CACHED_PATTERNS)
def _django_template(pattern: str) -> str:
    """The pattern is that of a `path`, or the regular expression of a `re_path`."""
    pattern = _NAMED_GROUP.sub(r"\1", pattern)
    pattern = _ANCHOR_OR_ESCAPE.sub("", pattern)
    return "/" + _template(pattern)


def asgi_route(scope: Mapping[str, Any], root: str) -> str | None:
    """Find the route of Django, Starlette or FastAPI. `root` is the scope's root path where the middleware stands."""
    if DJANGO_ROUTE_KEY in scope:
        return str(scope[DJANGO_ROUTE_KEY])
    if "endpoint" not in scope:
        is_starlette = "router" in scope or hasattr(scope.get("app"), "middleware_stack")
        return "" if is_starlette else None

    mounts_template, rest_of_path, last_mount = _follow_mounts(scope, root)
    if last_mount is not None and scope["endpoint"] is last_mount.app:
        return "" if last_mount.routes else f"{mounts_template}/{{path}}"
    route = scope.get("route")
    if hasattr(route, "routes"):  # a mount or a host, which says nothing of the rest
        return f"{mounts_template}/{{path}}"

    # An included router's route knows only its own part, so the router's prefix is taken from the path.
    own_template: str = getattr(route, "path_format", "")
    own_segments = own_template.count("/")
    other_parameters = {}
    for name, value in scope.get("path_params", {}).items():
        placeholder = f"{{{name}}}"
        text = str(value)
        if placeholder in own_template:
            own_segments += text.count("/")
        elif text and placeholder not in mounts_template:
            other_parameters[placeholder] = text
    segments = rest_of_path.split("/")
    router_prefix = "/".join(segments[:-own_segments]) if own_segments else rest_of_path
    if not router_prefix:
        return mounts_template + own_template
    return mounts_template + route_name("", _with_placeholders(router_prefix, other_parameters)) + own_template


def _with_placeholders(path: str, values: Mapping[str, str]) -> str:
    """Put each placeholder where its value stands. Longer values go first, since they may contain shorter ones."""
    for placeholder, value in sorted(values.items(), key=lambda item: len(item[1]), reverse=True):
        whole_word = re.compile(rf"(?<![^\W_]){re.escape(value)}(?![^\W_])", re.IGNORECASE)
        path, replacements = whole_word.subn(placeholder, path)
        if not replacements:
            path = path.replace(value, placeholder)
    return path


def _follow_mounts(scope: Mapping[str, Any], root: str) -> tuple[str, str, Any]:
    """Return the template of the path's mounts below `root`, the rest of the path, and the last of those mounts."""
    consumed = scope.get("app_root_path", root)
    rest = scope["path"].removeprefix(consumed)
    routes = getattr(scope.get("router"), "routes", ())
    route_has_endpoint = scope["endpoint"] is getattr(scope.get("route"), "endpoint", None)
    template = ""
    last_mount = None
    while len(consumed) < len(scope.get("root_path", "")) or not route_has_endpoint:
        found = _first_matching_mount(routes, rest)
        if found is None:
            break
        mount, matched_length = found
        if len(consumed) >= len(root):
            template += mount.path_format.removesuffix("/{path}")
            last_mount = mount
        consumed += rest[:matched_length]
        rest = rest[matched_length:]
        routes = mount.routes
    return template, rest.removeprefix(root[len(consumed) :]), last_mount


def _first_matching_mount(routes: Iterable[Any], path: str) -> tuple[Any, int] | None:
    """Return the mount, and how many characters of the path it takes."""
    for route in routes:
        is_mount = hasattr(route, "routes") and hasattr(route, "path_regex")
        if is_mount and (match := route.path_regex.match(path)):
            return route, match.start("path") - 1  # the slash stays with the rest
    return None
