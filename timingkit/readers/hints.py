"""What the caller said about a file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from timingkit.model.errors import InputError, one_of
from timingkit.model.units import UNIT_SECONDS

_CHOICES: dict[str, Any] = {
    "unit": UNIT_SECONDS,
    "time_unit": UNIT_SECONDS,
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy"),
}


@dataclass(frozen=True)
class Hints:
    """`tk.read` documents each of these options."""

    format: str | None = None
    unit: str | None = None
    duration: str | None = None
    name: str | None = None
    start: str | None = None
    end: str | None = None
    ok: str | None = None
    user: str | None = None
    iterations: str | None = None
    sheet: str | None = None
    time_unit: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            if name in _CHOICES:
                one_of(value, name, _CHOICES[name])
            elif not isinstance(value, str) or not value:
                raise InputError(f"{name} must be text, but is {value!r}.")

    def given(self) -> dict[str, str]:
        return {name: value for name, value in vars(self).items() if value is not None}


def option(name: str, example: str) -> str:
    """Spells an option for a message, both as a flag and as an argument."""
    flag = "from" if name == "format" else name.replace("_", "-")
    quoted = f'"{example}"' if " " in example else example
    return f'--{flag} {quoted} (in Python, tk.read with {name}="{example}")'
