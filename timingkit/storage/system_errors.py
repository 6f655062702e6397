"""Tells a file system's errors from a signal handler's TimeoutError, which is an OSError too, and is the program's."""

from __future__ import annotations


def is_system_error(error: BaseException | None) -> bool:
    return isinstance(error, OSError) and error.errno is not None


class _SystemErrorSuppressor:
    """Works as `contextlib.suppress(OSError)` does, but lets the program's own errors through."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        return is_system_error(error)


ignoring_system_errors = _SystemErrorSuppressor()
