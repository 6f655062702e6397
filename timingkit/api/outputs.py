"""What every result can do: be printed, shown in a notebook, and saved in each format."""

from __future__ import annotations

import os

from timingkit.api.files import format_of, write
from timingkit.findings.finding import Finding
from timingkit.model.errors import flag


class Outputs:
    findings: tuple[Finding, ...]

    def _render(self, format: str, verbose: bool = False, whole_page: bool = True) -> str:
        raise NotImplementedError

    def _name_the_source(self, place: str) -> None:
        raise NotImplementedError

    def __str__(self) -> str:
        return self.to_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self._render("html", whole_page=False)

    def to_text(self, *, verbose: bool = False) -> str:
        """What `print` shows. `verbose` adds each interval's limits and every finding."""
        return self._render("text", flag(verbose, "verbose")).rstrip("\n")

    def to_json(self) -> str:
        """Strict JSON, in which a limit that is infinite or a value that is unknown is null."""
        return self._render("json")

    def save(self, path: str | os.PathLike[str], *, verbose: bool = False) -> None:
        """Write the format that the suffix names: .html, .json, .md, .csv or .txt."""
        write(path, self._render(format_of(path), flag(verbose, "verbose")))


def render(result: Outputs, format: str, verbose: bool = False) -> str:
    return result._render(format, verbose)


def name_the_source(result: Outputs, place: str) -> None:
    """For what was measured and not read, such as a host or a script."""
    result._name_the_source(place)
