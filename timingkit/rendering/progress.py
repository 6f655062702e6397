"""Progress bars: on standard error, and only on a terminal."""

from __future__ import annotations

from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from timingkit.rendering.escaping import printable

_REDRAWS = 4  # a second


def progress_bar(redraws_itself: bool = True) -> Progress:
    console = Console(stderr=True)
    columns = BarColumn(24), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    return Progress(
        *columns,
        console=console,
        transient=True,
        auto_refresh=redraws_itself,
        refresh_per_second=_REDRAWS,
        disable=not console.is_terminal,
        redirect_stdout=False,
        redirect_stderr=redraws_itself,
    )


class TimeBar:
    """Drawn by its caller between measurements, since a thread of its own would take the GIL in the middle of one."""

    def __init__(self, seconds: float, text: str) -> None:
        self._bar, self._drawn = progress_bar(redraws_itself=False), 0.0
        self._task = self._bar.add_task(text, total=seconds)

    def __enter__(self) -> Self:
        self._bar.__enter__()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def show(self, elapsed: float, text: str | None = None) -> None:
        if text or elapsed >= self._drawn + 1 / _REDRAWS:
            self._drawn = elapsed
            self._bar.update(self._task, completed=elapsed, description=text and printable(text), refresh=True)
