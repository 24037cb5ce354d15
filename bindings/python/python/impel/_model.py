"""Variables that hold formulas."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _native, _notebook, _pickles
from ._derivatives import Gradient, Jacobian, System
from ._errors import Error, warn
from ._formula import Formula
from ._options import Options, Settings, settings_of
from ._run import Method, Run, Stepping, rows_of

if TYPE_CHECKING:
    from ._simulation import Simulation

Returns = Literal["number", "boolean", "vector", "point", "text", "list", "date", "any"]
Registered = tuple[str, Callable[..., Any], int | None, bool, Returns]


class _Callback:
    """Holds a registered function. The engine refers to it only weakly, so the function may refer to its model."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function


Callbacks = dict[tuple[str, int | None] | None, _Callback]
T = TypeVar("T")


class _Simulations:
    """The compiled simulation that was last used. Copies of a model share it until they change."""

    def __init__(self, change_count: int | None = None) -> None:
        self.change_count = change_count
        """The model's count of changes that it is for."""
        self._lock = threading.RLock()
        self._last: tuple[Stepping, _native.Runner] | None = None

    def get(self, model: _native.Model, stepping: Stepping) -> _native.Runner:
        with self._lock:
            if self._last is None or self._last[0] != stepping:
                self._last = (stepping, model.runner(stepping))
            return self._last[1]


class Model(_native.Items):
    """Variables that hold formulas. Reading one brings it up to date. Threads that share a model take turns.

    `functions` are registered, as by `register`, before `text` runs.

    >>> model = Model("r = 1; area = pi * square(r)", functions={"square": lambda x: x * x})
    >>> model["r"] = 2
    >>> round(model["area"], 3)
    12.566
    """

    def __init__(
        self, text: str = "", *, functions: Mapping[str, Callable[..., Any]] | None = None, **options: Unpack[Options]
    ) -> None:
        self._start(settings_of(options))
        for name, function in (functions or {}).items():
            self.register(name, function)
        self._native.run(text)

    def _start(self, settings: Settings) -> None:
        self._settings, self._native = settings, _native.Model(settings)
        self._functions: tuple[Registered, ...] = ()
        self._callbacks: Callbacks = {}
        self._registering = threading.RLock()
        self._simulations = _Simulations()

    def _with_callbacks(self, make: Callable[[], T]) -> tuple[T, Callbacks]:
        """What `make` takes from the native model, with the functions that it may call.

        Another thread may replace a function meanwhile, and that must then stay alive.
        """
        while True:
            callbacks = self._callbacks
            made = make()
            if callbacks is self._callbacks:
                return made, callbacks

    def _current_simulations(self) -> _Simulations:
        if self._simulations.change_count != (count := self._native.change_count()):
            self._simulations = _Simulations(count)
        return self._simulations

    def run(self, text: str) -> list[Any]:
        """Runs statements, and returns the values of the bare expressions among them."""
        return self._native.run(text)

    def run_tree(self, text: str) -> list[Any]:
        """Runs text in the tree notation."""
        return self._native.run_tree(text)

    def run_file(self, path: str | PathLike[str]) -> list[Any]:
        """Runs a file of formulas, a `.tree` file or a folder. A `use` in it needs the option `allow_files`."""
        return self._native.run_file(path)

    def eval(self, text: str) -> Any:
        """Runs text that ends with an expression, and returns the value of that."""
        return self._native.eval(text)

    if TYPE_CHECKING:
        # The base class has these two in native code.
        def __getitem__(self, name: str) -> Any: ...

        def __setitem__(self, name: str, value: object) -> None:
            """Makes `name` an input with this value. A `str` is text: to define a formula, use `run`.

            Two or three numbers are a vector or a point, or a list where the formulas need one.
            """

    def array(self, name: str) -> NDArray[Any]:
        """A copy of a list as an array, also if the list was written out or assigned."""
        return self._native.array(name)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self._native.has(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def keys(self) -> list[str]:
        """The full names of all variables, in the order of their first definitions."""
        return self._native.names()

    def register(
        self,
        name: str,
        function: Callable[..., Any],
        *,
        arguments: int | None = None,
        pure: bool = False,
        returns: Returns = "any",
    ) -> None:
        """Adds a function, or replaces the one of this name with as many `arguments`.

        `pure` promises that the result depends on the arguments alone, so that it may be cached. With `returns`, the
        formulas that use the result are type-checked. An exception becomes an `Error` with that as its cause.
        """
        if not callable(function):
            raise TypeError(f"a {type(function).__name__} cannot be called")
        callback = _Callback(function)
        with self._registering:
            kept = self._callbacks
            # While the engine changes over, both the old and the new function are alive.
            self._callbacks = {**kept, None: callback}
            try:
                self._native.register(name, weakref.ref(callback), arguments, pure, returns)
                kept = {**kept, (name, arguments): callback}
            finally:
                self._callbacks = dict(kept)
            others = (entry for entry in self._functions if (entry[0], entry[2]) != (name, arguments))
            self._functions = (*others, (name, function, arguments, pure, returns))

    def formula(self, text: str | Sequence[str], parameters: Sequence[str], *, exact: bool = False) -> Formula:
        """A `Formula` whose parameters replace the variables of their names. All else is fixed as it is now."""
        formula = Formula._of_model(self.copy(), text, parameters, exact)
        warn(formula._native.warnings())
        return formula

    def gradient(self, text: str, parameters: Sequence[str]) -> Gradient:
        """A `Gradient`, made as `formula` makes a formula. A list or a vector takes a place for each number."""
        return Gradient._of_model(self.copy(), text, parameters)

    def jacobian(self, texts: str | Sequence[str], parameters: Sequence[str]) -> Jacobian:
        """A `Jacobian`, made in the same way. Each text may give a number, a vector, a point or a list."""
        return Jacobian._of_model(self.copy(), texts, parameters)

    def simulate(
        self,
        until: float | None = None,
        dt: float | None = None,
        outputs: Sequence[str] | None = None,
        *,
        every: int = 1,
        method: Method | None = None,
        parameters: Mapping[str, object] | None = None,
        at: ArrayLike | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        longest_step: float | None = None,
    ) -> Run:
        """Runs from the model's time up to the time `until`, and leaves the model as it is.

        Returns an array for `time` and for each of `outputs`, or else for each state. The rows are at the times `at`,
        or else after each `dt`, or else as close as a smooth curve needs. Of those, it keeps one in `every`.

        The `method` is "auto", unless there is a `dt` and neither `at` nor a tolerance: it is then "rk4", which takes
        whole steps that do not pass `until`. `rtol`, `atol` and `longest_step` are the tolerances of the others.
        `parameters` set variables for this run alone, and the code is kept.
        """
        stepping, rows = (
            Stepping(method, dt, rtol, atol, longest_step, at is not None),
            rows_of(until, at, every, outputs),
        )
        settings = [] if parameters is None else list(parameters.items())
        return self._fill(Run(), stepping, lambda runner, run: runner.simulate(settings, rows, run))

    def ensemble(
        self,
        parameters: Mapping[str, ArrayLike],
        until: float | None = None,
        dt: float | None = None,
        outputs: Sequence[str] | None = None,
        *,
        every: int = 1,
        method: Method | None = None,
        at: ArrayLike | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        longest_step: float | None = None,
        threads: int | None = None,
    ) -> Run:
        """Does what `simulate` does for many members at once, on at most so many `threads`.

        Each of `parameters` is an array with a parameter or a starting value for each member, or one number for all.
        The second axis of the results is the member. With neither `dt` nor `at`, the rows are the start and the end.
        """
        if threads is not None and threads < 1:
            raise ValueError(f"`threads` is at least 1, not {threads}")
        stepping, rows = (
            Stepping(method, dt, rtol, atol, longest_step, at is not None),
            rows_of(until, at, every, outputs),
        )
        run = Run()
        arrays = {name: _arrays.to_numbers(_arrays.unmasked(value), name) for name, value in parameters.items()}
        run._members = {name: np.array(array) for name, array in arrays.items() if array.ndim}
        if len({len(array) for array in run._members.values()}) != 1:
            raise ValueError("an ensemble needs arrays of one length, with a value for each member")
        shared = [(name, array.item()) for name, array in arrays.items() if not array.ndim]
        columns = list(run._members.items())
        return self._fill(run, stepping, lambda runner, run: runner.sweep(shared, columns, rows, threads, run))

    def _fill(self, run: Run, stepping: Stepping, work: Callable[[_native.Runner, Run], None]) -> Run:
        runner, callbacks = self._with_callbacks(lambda: self._current_simulations().get(self._native, stepping))
        try:
            work(runner, run)
        except Error as error:
            error.partial = run
            raise
        finally:
            del callbacks
        return run

    def simulation(
        self,
        dt: float | None = None,
        *,
        method: Method | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        longest_step: float | None = None,
    ) -> Simulation:
        """A copy of this model that a loop can step. The arguments are those of `simulate`."""
        from ._simulation import Simulation

        return Simulation._of_model(self, Stepping(method, dt, rtol, atol, longest_step))

    def system(self) -> System:
        """The differential equations, with all else fixed as it is now."""
        return System._of_model(self.copy())

    def to_source(self) -> str:
        """Text that reads back to the same formulas, and to values with the same bits."""
        return self._native.source()

    def copy(self) -> Self:
        """A model with its own values and definitions, which shares the compiled code."""
        other = type(self).__new__(type(self))
        other._become(self)
        return other

    __copy__ = copy

    def _become(self, other: Model) -> None:
        def take() -> tuple[_Simulations, _native.Model]:
            return other._current_simulations(), other._native.copy()

        (simulations, native), callbacks = other._with_callbacks(take)
        vars(self).update(vars(other), _native=native, _callbacks=callbacks, _registering=threading.RLock())
        # If another thread has changed `other` meanwhile, the two cannot share their code.
        self._simulations = simulations if simulations.change_count == native.change_count() else _Simulations()

    def __repr__(self) -> str:
        return f"<impel.Model with {len(self.keys())} variables>"

    def _repr_html_(self) -> str:
        return _notebook.table(*self._native.describe(_notebook.MOST_ROWS))

    def _recipe(self) -> tuple[Any, ...]:
        """The arguments for `_from_recipe`."""
        return (self.to_source(), self._settings, self._functions, *self._native.ambiguous())

    @staticmethod
    def _from_recipe(source: str, settings: Settings, functions: tuple[Registered, ...], *ambiguous: str) -> Model:
        model = Model.__new__(Model)
        model._start(settings)
        for entry in functions:
            name, function, arguments, pure, returns = entry
            model.register(name, function, arguments=arguments, pure=pure, returns=returns)
        model._native.restore(source, ambiguous)
        return model

    def __getstate__(self) -> tuple[Any, ...]:
        return (_pickles.VERSION, *self._recipe())

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._become(_pickles.remembered(Model._from_recipe, *_pickles.fields(state)))
