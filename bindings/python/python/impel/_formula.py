"""Functions of numbers and arrays."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _native, _pickles, _several, _signatures
from ._errors import Error, warn
from ._options import Options, Settings, settings_of

if TYPE_CHECKING:
    from ._model import Model

Texts = str | tuple[str, ...]
NUMBERS = ctypes.POINTER(ctypes.c_double)


def as_names(parameters: Sequence[str]) -> tuple[str, ...]:
    if isinstance(parameters, str):
        raise TypeError(f"the parameters are a list of names, as in {parameters.replace(',', ' ').split()}")
    return tuple(parameters)


def as_texts(text: str | Sequence[str]) -> Texts:
    texts = text if isinstance(text, str) else tuple(text)
    if not all(isinstance(own, str) for own in ([texts] if isinstance(texts, str) else texts)):
        raise TypeError("a formula is a text, or a list of texts")
    return texts


class Formula(_native.Calls):
    """A function of numbers or arrays. Any number of threads can call it at once.

    It gives a number, a boolean, a vector or a point. With a list of texts, it gives a tuple of those from one pass,
    and the definitions in any text hold for all.

    Without `parameters`, they are the names that `text` uses and does not define, in the order of their first uses.
    A parameter that `text` uses as a condition takes booleans. For any other, a boolean counts as 1 or 0.

    Arrays give the bits that single numbers give. `exact` has no effect.

    >>> Formula("sqrt(a^2 + b^2)", ["a", "b"])(3, [4, 0])
    array([5., 3.])
    """

    __slots__ = ("_exact", "_model", "_parameters", "_settings", "_text")

    def __init__(
        self,
        text: str | Sequence[str],
        parameters: Sequence[str] | None = None,
        *,
        exact: bool = False,
        **options: Unpack[Options],
    ) -> None:
        text = as_texts(text)
        self._start(text, _native.Formula.variables(text) if parameters is None else parameters, exact)
        self._settings = settings_of(options)
        self._native = _native.Formula(text, self._parameters, self._settings)
        warn(self._native.warnings())

    def _start(self, text: Texts, parameters: Sequence[str], exact: bool) -> None:
        self._text, self._parameters, self._exact = text, as_names(parameters), exact
        self._model: Model | None = None

    @classmethod
    def _of_model(cls, model: Model, text: str | Sequence[str], parameters: Sequence[str], exact: bool) -> Formula:
        """`model` must not change any more."""
        self = cls.__new__(cls)
        self._start(as_texts(text), parameters, exact)
        self._model, self._settings = model, ()
        self._native = model._native.formula(self._text, self._parameters)
        return self

    @property
    def text(self) -> Any:
        """The text, or the tuple of texts."""
        return self._text

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._parameters

    __signature__ = _signatures.OfInstance(
        lambda self: _signatures.of_parameters(self._parameters, _signatures.KEYWORD_OPTIONS)
    )

    if TYPE_CHECKING:
        # The base class has this in native code, and passes all but the common calls on to `_call`.
        def __call__(
            self, *arguments: ArrayLike, out: Any = None, threads: int | None = None, **named: ArrayLike
        ) -> Any:
            """Takes one argument for each parameter, by position or by name, and broadcasts arrays as NumPy does.

            The result goes to `out` if that is given; it may be one of the arguments. `threads` is the most threads to
            use.
            """

    def _call(self, /, *arguments: ArrayLike, out: Any = None, threads: int | None = None, **named: ArrayLike) -> Any:
        return self._apply(self._native, _signatures.bound(self._parameters, arguments, named), out, threads)

    def _apply(self, native: _native.Formula, arguments: tuple[ArrayLike, ...], out: Any, threads: int | None) -> Any:
        result = native.at_once(arguments, out, threads) if threads is None or threads >= 1 else None
        if result is not None:
            return result
        kernel = self._kernel(native, arguments, threads)
        if not native.is_number():
            return _several.apply(kernel, self._parameters, arguments, out)
        return _arrays.apply(
            lambda columns, written, first: native.fill(columns, written, first, threads),
            self._parameters,
            arguments,
            out,
        )

    def _kernel(self, native: _native.Formula, arguments: Sequence[ArrayLike], threads: int | None) -> _several.Kernel:
        """Checks the arguments of a call, and returns what computes a piece of its rows."""
        if threads is not None and threads < 1:
            raise ValueError(f"`threads` is at least 1, not {threads}")
        for position in native.conditions():
            if not _arrays.holds_booleans(arguments[position], self._parameters[position]):
                native.refuse_number(position)
        return lambda columns, rows, first: native.on_columns(columns, rows, first, threads)

    def _reduce(self, combine: np.ufunc, arguments: tuple[Any, ...], named: dict[str, Any], threads: int | None) -> Any:
        arguments = _signatures.bound(self._parameters, arguments, named)
        return _several.reduce(self._kernel(self._native, arguments, threads), self._parameters, arguments, combine)

    def sum(self, /, *arguments: ArrayLike, threads: int | None = None, **named: ArrayLike) -> Any:
        """The sum of the results for all items, with no array of those results. For a boolean, it is a count."""
        return self._reduce(np.add, arguments, named, threads)

    def min(self, /, *arguments: ArrayLike, threads: int | None = None, **named: ArrayLike) -> Any:
        """The least of the results for all items, in the same way. It is NaN if any is."""
        return self._reduce(np.minimum, arguments, named, threads)

    def max(self, /, *arguments: ArrayLike, threads: int | None = None, **named: ArrayLike) -> Any:
        """The greatest of the results for all items, in the same way. It is NaN if any is."""
        return self._reduce(np.maximum, arguments, named, threads)

    def jacobian(self, by: Sequence[str] | None = None) -> Callable[..., NDArray[Any]]:
        """A function of the same arguments whose last axis has the derivatives by these parameters, or else by all.

        With all but the first parameter, it is the `jac` that `scipy.optimize.curve_fit` takes.
        """
        names = self._parameters if by is None else as_names(by)
        if unknown := [name for name in names if name not in self._parameters]:
            raise ValueError(f"`{unknown[0]}` is no parameter of this formula ({', '.join(self._parameters)})")
        if not self._native.is_number():
            raise ValueError("only a formula of one number has these derivatives; `impel.Jacobian` takes several")
        return _Derivatives(self, names)

    def pointer(self) -> Any:
        """The native code as a function of `ctypes`, which Numba can call. It keeps this formula alive.

        It takes a pointer to one `float64` for each parameter, and checks nothing.
        """
        function = ctypes.CFUNCTYPE(ctypes.c_double, NUMBERS)(self._native.addresses()[0])
        function.formula = self  # type: ignore[attr-defined]
        return function

    def low_level_callable(self) -> Any:
        """The native code as a `scipy.LowLevelCallable`, for `quad` and `nquad`.

        The first parameters are the variables of integration, and `args` gives the rest. If their count is wrong, the
        integral is NaN.
        """
        from scipy import LowLevelCallable

        _, integrand, data = self._native.addresses()
        function = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, NUMBERS, ctypes.c_void_p)(integrand)
        function.formula = self  # type: ignore[attr-defined]
        return LowLevelCallable(function, ctypes.c_void_p(data))

    def __repr__(self) -> str:
        text = self._text if isinstance(self._text, str) else list(self._text)
        return f"Formula({text!r}, {list(self._parameters)!r})"

    def __getstate__(self) -> tuple[Any, ...]:
        model = self._model._recipe() if self._model is not None else None
        return (_pickles.VERSION, self._text, self._parameters, self._exact, self._settings, model)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        text, parameters, exact, self._settings, model = _pickles.fields(state)
        self._start(text, parameters, exact)
        self._model, self._native = _pickles.remembered(_rebuild, text, parameters, self._settings, model)


class _Derivatives:
    """The derivatives of a formula by some of its parameters, as a function of all."""

    def __init__(self, formula: Formula, by: tuple[str, ...]) -> None:
        self._formula, self._by = formula, by
        self._positions = [1 + formula.parameters.index(name) for name in by]
        if formula._model is None:
            self._native = _native.Formula(formula.text, formula.parameters, formula._settings, True)
        else:
            self._native = formula._model._native.formula(formula.text, formula.parameters, True)

    def __call__(self, /, *arguments: ArrayLike, **named: ArrayLike) -> NDArray[Any]:
        arguments = _signatures.bound(self._formula.parameters, arguments, named)
        results = self._formula._apply(self._native, arguments, None, None)
        return _arrays.stacked([results[position] for position in self._positions], -1)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula.jacobian, (self._formula, self._by)


def _rebuild(
    text: Texts, parameters: tuple[str, ...], settings: Settings, recipe: tuple[Any, ...] | None
) -> tuple[Model | None, _native.Formula]:
    from ._model import Model

    if recipe is None:
        return None, _native.Formula(text, parameters, settings)
    model = Model._from_recipe(*recipe)
    return model, model._native.formula(text, parameters)


@functools.lru_cache(maxsize=256)
def _compiled(text: str, given: tuple[str, ...], exact: bool, precedence: str | None) -> Formula:
    # A name that is given stands for its value also where it is a constant, such as `e`.
    mentioned = {*re.findall(r"\w+", text), *re.findall(r"`([^`]+)`", text)}
    # The text may be sound only with the given names, as `if(e, 1, 2)` is. Compiling it reports any other fault.
    with contextlib.suppress(Error):
        mentioned.update(_native.Formula.variables(text))
    formula = Formula.__new__(Formula)
    settings = (("precedence", precedence),) if precedence else ()
    names = tuple(name for name in given if name in mentioned)
    formula._start(text, names, exact)
    formula._settings, formula._native = settings, _native.Formula(text, names, settings)
    return formula


def evaluate(
    text: str,
    /,
    *,
    out: NDArray[Any] | None = None,
    threads: int | None = None,
    exact: bool = False,
    precedence: Literal["math", "sign"] | None = None,
    **variables: ArrayLike,
) -> Any:
    """Evaluates `text` on numbers or arrays, as a `Formula` does. Variables that it does not use are ignored.

    The latest 256 formulas stay compiled.
    """
    formula = _compiled(text, tuple(variables), exact, precedence)
    warn(formula._native.warnings())
    return formula._apply(formula._native, tuple([variables[name] for name in formula._parameters]), out, threads)
