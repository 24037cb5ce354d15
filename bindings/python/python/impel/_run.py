"""The results of a run, as arrays, as a table and as a picture."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import Array
from ._errors import warn

Method = Literal["auto", "explicit", "stiff", "rk4", "euler"]

# A plot of an ensemble has the curves of at most so many members, evenly spread.
MOST_MEMBERS_DRAWN = 12


class Stepping(NamedTuple):
    """The arguments that choose a method."""

    method: Method | None
    dt: float | None
    rtol: float | None
    atol: float | None
    longest_step: float | None
    has_times: bool = False


class Rows(NamedTuple):
    """The arguments that choose the rows of a run."""

    until: float
    at: list[float] | None
    every: int
    outputs: Sequence[str] | None


def rows_of(until: float | None, at: Any, every: int, outputs: Sequence[str] | None) -> Rows:
    if every < 1:
        raise ValueError(f"`every` is at least 1, not {every}")
    if np.ndim(until):  # type: ignore[arg-type]
        raise TypeError("`until` is one number, the end of the run: give the times of the rows as `at`")
    times = None if at is None else np.asarray(at, np.float64).ravel().tolist()
    if until is None and not times:
        raise TypeError("a run needs its end: give `until`, or the times `at`")
    end = times[-1] if until is None and times else until
    assert end is not None
    return Rows(end, times, every, [outputs] if isinstance(outputs, str) else outputs)


class Firing(NamedTuple):
    """One firing of an event."""

    time: float
    event: int
    """The position of the event in the source, counted from 0."""
    condition: str


class Statistics(NamedTuple):
    """The work that a simulation has done."""

    steps: int
    stiff_steps: int
    rejected_steps: int
    evaluations: int
    jacobians: int
    factorisations: int
    events: int


class Plot:
    """A picture, which a notebook shows."""

    def __init__(self, svg: str) -> None:
        self.svg = svg
        """The text of an SVG file."""

    def save(self, path: str | PathLike[str]) -> None:
        if Path(path).suffix.lower() not in ("", ".svg"):
            raise ValueError(f"a plot is an SVG file: save it as `{Path(path).with_suffix('.svg')}`")
        Path(path).write_text(self.svg, encoding="utf-8")

    def _repr_svg_(self) -> str:
        return self.svg


class Run(dict[str, NDArray[Any]]):
    """An array for `time` and for each output, whose first axis is the time. An ensemble's second is the member."""

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self.firings: list[Firing] = []
        """The events that fired, in order. An ensemble lists none."""
        self.stop_time: float | Array | None = None
        """The time at which an event stopped the run. An ensemble has one for each member, which is NaN if none did."""
        self.statistics: Statistics | None = None
        """The work of the run. An ensemble counts none."""
        self._elements: dict[str, str] = {}
        self._members: dict[str, NDArray[Any]] = {}

    def _add(self, name: str, array: Array, element: str) -> None:
        self[name] = array != 0 if element == "boolean" else array
        self._elements[name] = element

    def _note(self, firings: Sequence[tuple[float, int, str]], warnings: Sequence[str]) -> None:
        self.firings = [Firing(*fields) for fields in firings]
        warn(warnings, RuntimeWarning)

    def _end(self, stop_time: float | None, counts: Sequence[int]) -> None:
        self.stop_time, self.statistics = stop_time, Statistics(*counts)

    def _columns(self, name: str, array: NDArray[Any], leading: int) -> dict[str, NDArray[Any]]:
        """The numbers of a variable by the names that `impel sim` gives them. `leading` axes are not the value's."""
        has_coordinates = self._elements.get(name) in ("vector", "point")
        columns = {}
        for index in np.ndindex(array.shape[leading:]):
            items, coordinate = (index[:-1], f".{'xyz'[index[-1]]}") if has_coordinates else (index, "")
            columns[name + "".join(f"[{item + 1}]" for item in items) + coordinate] = array[(..., *index)]
        return columns

    def _array(self, name: str) -> NDArray[Any]:
        """The array of a variable, or of one of its numbers such as `p.x` or `u[2]`."""
        if name in self:
            return self[name]
        for variable in filter(name.startswith, self):
            columns = self._columns(variable, self[variable], 2 if self._members else 1)
            for column, array in columns.items():
                if column.lower() == name.lower():
                    return array
        raise ValueError(f"this run has no `{name}`: it has {', '.join(f'`{own}`' for own in self)}")

    def _label(self, member: int) -> str:
        """What sets a member apart: its parameters if they are few, and else its index."""
        if len(self._members) > 2 or any(array.ndim > 1 for array in self._members.values()):
            return f"member {member}"
        return ", ".join(f"{name} = {array[member]:.4g}" for name, array in self._members.items())

    def to_frame(self) -> Any:
        """A pandas `DataFrame` with the time as its index, and a column for each number.

        For an ensemble, the index has the member too, and the parameters of the members are further columns.
        """
        import pandas as pd

        leading = 2 if self._members else 1
        columns = {}
        for name, array in self.items():
            if name != "time":
                columns.update(self._columns(name, array, leading))
        if not self._members:
            return pd.DataFrame(columns, pd.Index(self["time"], name="time"))
        for name, array in self._members.items():
            if name not in self:
                columns.update(self._columns(name, np.broadcast_to(array, (len(self["time"]), *array.shape)), leading))
        members = range(len(next(iter(self._members.values()))))
        index = pd.MultiIndex.from_product([self["time"], members], names=["time", "member"])
        return pd.DataFrame({name: column.ravel() for name, column in columns.items()}, index)

    def plot(
        self,
        *names: str,
        against: str | None = None,
        paths: bool = False,
        log_x: bool = False,
        log_y: bool = False,
        title: str = "",
    ) -> Plot:
        """Draws these outputs, or else all, as `impel sim --plot` does with the flags of the same names."""
        if self._members and against not in (None, "time"):
            raise ValueError("an ensemble is drawn against the time, or as paths")
        chosen = dict.fromkeys([*(names or self), against or "time"])
        variables = [(name, self._array(name), self._elements.get(name, "")) for name in chosen if name != "time"]
        if against not in self and against is not None and not names:
            # The column is among those of the variables already.
            variables.pop()
        if self._members:
            count = len(next(iter(self._members.values())))
            drawn = np.unique(np.linspace(0, count - 1, min(count, MOST_MEMBERS_DRAWN)).round().astype(int))
            variables = [
                (f"{name} ({self._label(own)})", array[:, own], kind)
                for name, array, kind in variables
                for own in drawn
            ]
        events = [firing.time for firing in self.firings]
        return Plot(_native.plot(self["time"], variables, events, title, against, (paths, log_x, log_y)))

    def _repr_svg_(self) -> str | None:
        try:
            return self.plot().svg
        except (KeyError, ValueError):
            return None
