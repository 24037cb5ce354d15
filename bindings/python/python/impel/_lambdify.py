"""Functions from SymPy's expressions."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np

from . import _signatures, _sympy
from ._formula import Formula
from ._options import Options


class Block(NamedTuple):
    """The place of a matrix among the results."""

    first: int
    shape: tuple[int, ...]


# The index of one result, a matrix, or a list or a tuple of these.
Layout = Any


def lambdify(symbols: Any, expression: Any, **options: Unpack[Options]) -> Callable[..., Any]:
    """Compiles an expression of SymPy to a function of numbers or arrays, with an argument for each of `symbols`.

    `expression` may be a list, a tuple or a matrix, and the function then gives a list, a tuple or an array. A list
    among the symbols stands for one argument that is a sequence. One expression of plain symbols becomes a `Formula`.

    >>> import sympy
    >>> x, y = sympy.symbols("x y")
    >>> lambdify([x, y], sympy.Matrix([[x * y, 1]]))(2, 3)
    array([[6., 1.]])
    """
    import sympy

    if isinstance(symbols, set | frozenset):
        raise TypeError("the symbols need an order: give a list, and not a set")
    groups = list(symbols) if is_sequence(symbols) else [symbols]
    flat = [sympy.Symbol(symbol) if isinstance(symbol, str) else symbol for symbol in flattened(groups)]
    names = names_of(flat)
    if len(names) < len(flat):
        raise ValueError("a symbol stands twice among the arguments")

    results: list[Any] = []
    layout = layout_of(expression, results)
    texts = _sympy.texts_of([sympy.sympify(result, strict=True) for result in results], names)
    options = {"precedence": "math", **options}
    is_flat = not any(map(is_sequence, groups))
    if is_flat and isinstance(layout, int):
        return Formula(texts[0], list(names.values()), **options)
    sizes = None if is_flat else [len(list(flattened(own))) if is_sequence(own) else None for own in groups]
    return Lambdified(Formula(texts, list(names.values()), **options), layout, sizes)


def is_sequence(symbols: Any) -> bool:
    is_matrix = hasattr(symbols, "tolist") and hasattr(symbols, "shape")
    return is_matrix or isinstance(symbols, list | tuple) or type(symbols).__name__ in ("Tuple", "dict_keys")


def flattened(symbols: Any) -> Iterator[Any]:
    for symbol in symbols:
        yield from flattened(symbol) if is_sequence(symbol) else [symbol]


def names_of(symbols: Sequence[Any]) -> dict[Any, str]:
    """A distinct name for each symbol, which is its own if Python allows that."""
    names: dict[Any, str] = {}
    taken: set[str] = set()
    for index, symbol in enumerate(symbols):
        if not hasattr(symbol, "free_symbols") or symbol.is_number:
            raise TypeError(f"`{symbol}` is no symbol")
        name = str(symbol) if symbol.is_Symbol and str(symbol).isidentifier() else f"argument{index}"
        while name in taken:
            name += "_"
        taken.add(name)
        names[symbol] = name
    return names


def layout_of(expression: Any, results: list[Any]) -> Layout:
    """Adds the expressions that `expression` holds to `results`, and returns where they are."""
    if getattr(expression, "is_Matrix", False) and hasattr(expression, "as_explicit"):
        expression = expression.as_explicit()
    if not is_sequence(expression):
        results.append(expression)
        return len(results) - 1
    if hasattr(expression, "shape"):
        block = Block(len(results), tuple(map(int, expression.shape)))
        results.extend(flattened([expression.tolist()]))
        return block
    return (list if isinstance(expression, list) else tuple)(layout_of(item, results) for item in expression)


def arranged(layout: Layout, results: tuple[Any, ...]) -> Any:
    """The results in the form of the expression. The axes of a matrix come before those of the arguments."""
    if isinstance(layout, int):
        return results[layout]
    if isinstance(layout, Block):
        items = np.array(results[layout.first : layout.first + int(np.prod(layout.shape))], np.float64)
        return items.reshape(layout.shape + items.shape[1:])
    return type(layout)(arranged(item, results) for item in layout)


class Lambdified:
    """A function that takes sequences, or gives lists or matrices, around a `Formula` of plain numbers."""

    def __init__(self, formula: Formula, layout: Layout, sizes: list[int | None] | None) -> None:
        self.formula, self._layout = formula, layout
        self._sizes = sizes
        """How many numbers each argument holds, which is `None` for a single one, unless all are single."""
        self._is_list = isinstance(layout, list) and all(isinstance(item, int) for item in layout)
        self._names, rest = [], iter(formula.parameters)
        for size in [None] * len(formula.parameters) if sizes is None else sizes:
            own = [next(rest) for _ in range(1 if size is None else size)]
            self._names.append(own[0] if size is None else f"({', '.join(own)})")

    __signature__ = _signatures.OfInstance(lambda self: _signatures.of_parameters(self._names))

    def __call__(self, /, *arguments: Any, **named: Any) -> Any:
        if named or len(arguments) != len(self._names):
            arguments = _signatures.bound(self._names, arguments, named)
        if self._sizes is not None:
            arguments = self._unpacked(arguments, self._sizes)
        if type(self._layout) is Block:
            matrix = self.formula._native.as_array(arguments, self._layout.shape)
            if matrix is not None:
                return matrix
        results = self.formula(*arguments)
        return list(results) if self._is_list else arranged(self._layout, results)

    def _unpacked(self, arguments: tuple[Any, ...], sizes: Sequence[int | None]) -> tuple[Any, ...]:
        flat = []
        for argument, size, name in zip(arguments, sizes, self._names, strict=True):
            if size is None:
                flat.append(argument)
                continue
            items = argument.tolist() if type(argument) is np.ndarray and argument.ndim == 1 else list(argument)
            # The symbols of a matrix or of nested lists take the rows one after another.
            while 0 < len(items) < size and all(np.ndim(item) for item in items):
                items = [inner for item in items for inner in item]
            if len(items) != size:
                raise TypeError(f"the argument for {name} must have {size} items, not {len(items)}")
            flat += items
        return tuple(flat)

    def __repr__(self) -> str:
        return f"<function of {', '.join(self._names)} from impel.lambdify>"
