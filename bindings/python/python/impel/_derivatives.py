"""Functions of one array with their exact derivatives, in the forms that SciPy takes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _native, _pickles
from ._arrays import Array
from ._formula import as_names
from ._options import Options

if TYPE_CHECKING:
    from ._model import Model


class _OfModel:
    """A function that was cut out of a model, and that pickles as that."""

    def _start(self, model: Model, texts: Any, parameters: Sequence[str]) -> None:
        """`model` must not change any more."""
        self._model, self._texts, self._parameters = model, texts, as_names(parameters)

    def _start_alone(self, texts: Any, parameters: Sequence[str] | None, options: Options) -> None:
        from ._model import Model

        self._start(Model(**options), texts, _native.Formula.variables(texts) if parameters is None else parameters)

    @classmethod
    def _of_model(cls, model: Model, texts: Any, parameters: Sequence[str]) -> Self:
        self = cls.__new__(cls)
        self._start(model, texts, parameters)
        return self

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._parameters

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._texts!r}, {list(self._parameters)!r})"

    def __getstate__(self) -> tuple[Any, ...]:
        return (_pickles.VERSION, self._model, self._texts, self._parameters)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._start(*_pickles.fields(state))


class Gradient(_OfModel):
    """A number and its derivatives, as a function of one array that has a place for each parameter.

    Without `parameters`, they are the names that `text` uses and does not define, in the order of their first uses.

    >>> Gradient("x^2 * y")([3, 2])
    (18.0, array([12.,  9.]))
    """

    def __init__(self, text: str, parameters: Sequence[str] | None = None, **options: Unpack[Options]) -> None:
        self._start_alone(text, parameters, options)

    def _start(self, model: Model, texts: Any, parameters: Sequence[str]) -> None:
        super()._start(model, texts, parameters)
        self._native = model._native.gradient(texts, self._parameters)

    def __call__(self, x: ArrayLike) -> tuple[float, Array]:
        """The value and the gradient, as `scipy.optimize.minimize` takes them with `jac=True`."""
        return self._native.evaluate(x)

    def value(self, x: ArrayLike) -> float:
        return self._native.evaluate(x)[0]

    def gradient(self, x: ArrayLike) -> Array:
        return self._native.evaluate(x)[1]


class Jacobian(_OfModel):
    """Several numbers and the matrix of their derivatives, as a function of one array.

    >>> Jacobian(["x * y", "x - y"]).matrix([3, 2]).tolist()
    [[2.0, 3.0], [1.0, -1.0]]
    """

    def __init__(
        self, texts: str | Sequence[str], parameters: Sequence[str] | None = None, **options: Unpack[Options]
    ) -> None:
        self._start_alone(texts, parameters, options)

    def _start(self, model: Model, texts: Any, parameters: Sequence[str]) -> None:
        super()._start(model, [texts] if isinstance(texts, str) else list(texts), parameters)
        self._native = model._native.jacobian(self._texts, self._parameters)

    def __call__(self, x: ArrayLike) -> tuple[Array, Array]:
        """The values and the matrix, as `scipy.optimize.root` takes them with `jac=True`."""
        return self._native.evaluate(x)

    def values(self, x: ArrayLike) -> Array:
        return self._native.evaluate(x)[0]

    def matrix(self, x: ArrayLike) -> Array:
        """The derivative of value `i` by input `j`, at `[i, j]`."""
        return self._native.evaluate(x)[1]


class System:
    """The `der` rules of a model as functions, in the form that `scipy.integrate.solve_ivp` takes.

    `Model.system` makes it. A vector has two places among the states, a point three, and a list one for each number.
    """

    def __init__(self, native: _native.System, model: Model | None = None) -> None:
        self._native, self._model = native, model
        self.names = native.names()
        """The name of each place, such as `x` or `p.y`."""
        self.start: Array = np.array(native.start())

    @classmethod
    def _of_model(cls, model: Model) -> Self:
        """`model` must not change any more. It keeps the registered functions alive."""
        return cls(model._native.system(), model)

    def __getstate__(self) -> tuple[Any, ...]:
        return (_pickles.VERSION, self._model)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        vars(self).update(vars(self._of_model(*_pickles.fields(state))))

    def rates(self, time: float, states: ArrayLike) -> Array:
        """The right-hand side."""
        return self._native.rates(time, states)

    def jacobian(self, time: float, states: ArrayLike) -> Array:
        """The exact derivative of rate `i` by state `j`, at `[i, j]`."""
        return self._native.jacobian(time, states)

    def sparse_jacobian(self, time: float, states: ArrayLike) -> Any:
        """The same as a `scipy.sparse.csr_array`, with only the entries that can be other than 0."""
        from scipy.sparse import csr_array

        return csr_array(tuple(self._native.sparse_jacobian(time, states)), shape=(len(self.names),) * 2)
