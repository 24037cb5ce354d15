"""Exceptions and warnings."""

import sys
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._run import Run


class Error(Exception):
    """A fault in a formula or in its use. It prints with the marked line of the source."""

    kind: str = "usage"
    """One of syntax, name, type, cycle, value, limit, interrupted, host, file and usage."""
    message: str = ""
    """The cause alone, on one line."""
    hint: str | None = None
    file: str | None = None
    line: int | None = None
    column: int | None = None
    row: int | None = None
    """Over arrays, the index of the item that failed in the flattened result."""
    partial: "Run | None" = None
    """From `Model.simulate` and `Model.ensemble`, the rows before the failure."""

    def __str__(self) -> str:
        text = Exception.__str__(self)
        return text if self.row is None else f"{text}\n  in the row with the index {self.row}"


class UnknownName(Error, KeyError):
    """A name is not defined, is ambiguous, or cannot be used in this way."""


class SourceWarning(UserWarning):
    """Text was accepted, but may not mean what its writer thinks."""


def from_engine(
    text: str, kind: str, message: str, hint: str | None, place: tuple[str, int, int] | None, row: int | None
) -> Error:
    error = UnknownName(text) if kind == "name" else Error(text)
    error.kind, error.message, error.hint, error.row = kind, message, hint, row
    if place is not None:
        error.file, error.line, error.column = place
    return error


def warn(texts: Iterable[str], category: type[Warning] = SourceWarning) -> None:
    """Warns at the line that called into this package."""
    for text in texts:
        level = 1
        frame = sys._getframe()
        while frame.f_back and frame.f_globals.get("__package__") == __package__:
            frame = frame.f_back
            level += 1
        warnings.warn(text, category, stacklevel=level)
