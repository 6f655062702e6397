"""Finds the route that a framework matched. Each function is a `RouteFinder`, once given the request."""

from __future__ import annotations

import functools
import re
import sys
from collections.abc import Mapping
from types import FrameType
from typing import Any

from timingkit.model.routes import route_name

DJANGO_KEY = "timingkit.django_route"
_MOST_FRAMES = 30
_MOST_FRAMES_IN_A_VIEW = 200


def of_environ(environ: Mapping[str, Any]) -> str | None:
    if DJANGO_KEY in environ:
        route: str = environ[DJANGO_KEY]
    elif "werkzeug.request" in environ or "bottle.app" in environ:
        request = environ.get("werkzeug.request")
        if request is not None and not hasattr(request, "url_rule"):  # Werkzeug without Flask
            return None
        rule = getattr(getattr(request, "url_rule", None) or environ.get("bottle.route"), "rule", None)
        route = _template(rule) if isinstance(rule, str) else ""
    else:
        return None
    script = environ.get("SCRIPT_NAME")
    return route_name("", script) + route if route and script else route


def django_route(is_handling: bool = False) -> str | None:
    """Call this as a response starts, or within a view. Django keeps its request only in a variable of its handler."""
    if "django.core.handlers.base" not in sys.modules:
        return None
    frame: FrameType | None = sys._getframe(2)
    for _ in range(_MOST_FRAMES_IN_A_VIEW if is_handling else _MOST_FRAMES):
        module = frame.f_globals.get("__name__", "") if frame else ""
        if frame is None or (module.startswith("timingkit.") and not is_handling):
            break
        if (
            module.startswith("django.core.handlers.")
            and "request" in frame.f_code.co_varnames + frame.f_code.co_cellvars + frame.f_code.co_freevars
        ):
            match = getattr(frame.f_locals.get("request"), "resolver_match", None)
            return _django_template(match.route) if match else ""
        frame = frame.f_back
    return None


def django_route_of(path: str) -> str | None:
    """For a view that runs in another thread than its handler, where no frame leads to the request."""
    if not ((urls := sys.modules.get("django.urls")) and "django.core.handlers.base" in sys.modules):
        return None
    try:
        return _django_template(urls.resolve(path).route) if urls.get_urlconf() else None
    except Exception:  # no match, or whatever a converter raises
        return None


@functools.lru_cache(maxsize=1024)
def _template(rule: str) -> str:
    return re.sub(r"<(?:[^<>]*:)?([^<>:]+)>", r"{\1}", rule)


@functools.lru_cache(maxsize=1024)
def _django_template(route: str) -> str:
    route = re.sub(r"\(\?P(<\w+>)(?:\\.|\[[^]]*]|\([^()]*\)|[^()])*\)", r"\1", route)  # re_path's named groups
    return "/" + _template(re.sub(r"^\^|\$$|\\Z$|\\(?=[./-])", "", route))


def of_scope(scope: Mapping[str, Any], root: str) -> str | None:
    """`root` is the scope's root path where the middleware stands."""
    if DJANGO_KEY in scope:
        return str(scope[DJANGO_KEY])
    if "endpoint" not in scope:
        return "" if "router" in scope or hasattr(scope.get("app"), "middleware_stack") else None
    prefix, rest, mount = _mounts(scope, root)
    if mount is not None and scope["endpoint"] is mount.app:
        return "" if mount.routes else f"{prefix}/{{path}}"
    template = getattr(scope.get("route"), "path_format", "")
    if hasattr(scope.get("route"), "routes"):  # a mount or a host, which says nothing of the rest
        return f"{prefix}/{{path}}"
    # An included router's route knows only its own part, so what comes before is taken from the path.
    parameters = {key: str(value) for key, value in scope.get("path_params", {}).items()}
    own = {key: value for key, value in parameters.items() if f"{{{key}}}" in template}
    depth = template.count("/") + sum(value.count("/") for value in own.values())
    before = "/".join(rest.split("/")[: -depth or None])
    for key in sorted(parameters.keys() - own.keys(), key=lambda key: -len(parameters[key])):
        if parameters[key] and f"{{{key}}}" not in prefix:
            whole = re.compile(rf"(?<![^\W_]){re.escape(parameters[key])}(?![^\W_])", re.IGNORECASE)
            before = (
                whole.sub(f"{{{key}}}", before)
                if whole.search(before)
                else before.replace(parameters[key], f"{{{key}}}")
            )
    return prefix + (before and route_name("", before)) + template


def _mounts(scope: Mapping[str, Any], root: str) -> tuple[str, str, Any]:
    """The template of the mounts below `root` that the path went through, the rest of the path, and the last mount."""
    passed = scope.get("app_root_path", root)
    prefix = ""
    last = None
    rest = scope["path"].removeprefix(passed)
    routes = getattr(scope.get("router"), "routes", ())
    while len(passed) < len(scope.get("root_path", "")) or scope["endpoint"] is not getattr(
        scope.get("route"), "endpoint", None
    ):
        mounts = (each for each in routes if hasattr(each, "routes") and hasattr(each, "path_regex"))
        mount, match = next(((each, match) for each in mounts if (match := each.path_regex.match(rest))), (None, None))
        if mount is None or match is None:
            break
        if len(passed) >= len(root):
            prefix = prefix + mount.path_format.removesuffix("/{path}")
            last = mount
        cut = match.start("path") - 1
        passed = passed + rest[:cut]
        rest = rest[cut:]
        routes = mount.routes
    return prefix, rest.removeprefix(root[len(passed) :]), last
