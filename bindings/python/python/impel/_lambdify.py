"""Functions from SymPy's expressions."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np

from . import _arrays, _signatures, _sympy
from ._formula import Formula
from ._options import Options


class Block(NamedTuple):
    """The place of a matrix among the results."""

    first: int
    shape: tuple[int, ...]


# The index of one result, a matrix, or a list or a tuple of these.
Layout = Any

# An argument is one number, or holds so many in rows, or holds them where these indices lead.
Form = None | int | list[tuple[int, ...]]


def lambdify(
    symbols: Any, expression: Any, modules: Any = None, *, cse: bool = True, **options: Unpack[Options]
) -> Callable[..., Any]:
    """Compiles an expression of SymPy to a function of numbers or arrays, with an argument for each of `symbols`.

    `expression` may be a list, a tuple or a matrix, and the function then gives a list, a tuple or an array. A list
    among the symbols stands for one argument that is a sequence. One expression of plain symbols becomes a `Formula`.
    `modules` and `cse` have no effect: they let a call of SymPy's function stay as it is.

    >>> import sympy
    >>> x, y = sympy.symbols("x y")
    >>> lambdify([x, y], sympy.Matrix([[x * y, 1]]))(2, 3)
    array([[6., 1.]])
    """
    import sympy

    if isinstance(symbols, set | frozenset):
        raise TypeError("the symbols need an order: give a list, and not a set")
    if any(isinstance(own, Mapping) for own in (modules if isinstance(modules, list | tuple) else [modules])):
        raise TypeError("`modules` cannot bring functions of your own: put their expressions in with `replace`")
    results: list[Any] = []
    layout = layout_of(expression, results)
    results = [sympy.sympify(result, strict=True) for result in results]

    if isinstance(symbols, str):
        symbols = symbols.replace(",", " ").split()
    groups = [group_of(own, results) for own in (symbols if is_sequence(symbols) else [symbols])]
    flat = [sympy.Symbol(own) if isinstance(own, str) else own for members, _ in groups for own in members]
    names = names_of(flat)
    if len(names) < len(flat):
        raise ValueError("a symbol stands twice among the arguments")

    texts = _sympy.texts_of(results, names)
    options = {"precedence": "math", **options}
    forms = [form for _, form in groups]
    if isinstance(layout, int) and all(form is None for form in forms):
        return Formula(texts[0], list(names.values()), **options)
    return Lambdified(Formula(texts, list(names.values()), **options), layout, forms)


def group_of(symbols: Any, results: Sequence[Any]) -> tuple[list[Any], Form]:
    """The symbols that one argument stands for, and the form of that argument."""
    import sympy

    if isinstance(symbols, sympy.MatrixSymbol):
        symbols = symbols.as_explicit()
    if isinstance(symbols, sympy.IndexedBase):
        found = {own for result in results for own in result.atoms(sympy.Indexed) if own.base == symbols}
        items = sorted((own for own in found if all(index.is_Integer for index in own.indices)), key=str)
        return items, [tuple(map(int, own.indices)) for own in items]
    if not is_sequence(symbols):
        return [symbols], None
    members, paths = list(flattened(symbols)), list(paths_of(symbols))
    return members, len(members) if len(set(map(len, paths))) <= 1 else paths


def paths_of(symbols: Any) -> Iterator[tuple[int, ...]]:
    """The indices that lead to each symbol in nested sequences."""
    for index, own in enumerate(symbols):
        yield from ((index, *rest) for rest in paths_of(own)) if is_sequence(own) else [(index,)]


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
        items = _arrays.stacked(results[layout.first : layout.first + int(np.prod(layout.shape))], 0)
        return items.reshape(layout.shape + items.shape[1:])
    return type(layout)(arranged(item, results) for item in layout)


class Lambdified:
    """A function that takes sequences, or gives lists or matrices, around a `Formula` of plain numbers."""

    def __init__(self, formula: Formula, layout: Layout, forms: list[Form]) -> None:
        self.formula, self._layout, self._forms = formula, layout, forms
        self._is_flat = all(form is None for form in forms)
        self._is_list = isinstance(layout, list) and all(isinstance(item, int) for item in layout)
        self._names, rest = [], iter(formula.parameters)
        for form in forms:
            own = [next(rest) for _ in range(len(form) if isinstance(form, list) else 1 if form is None else form)]
            self._names.append(own[0] if form is None else f"({', '.join(own)})")

    __signature__ = _signatures.OfInstance(lambda self: _signatures.of_parameters(self._names))

    def __call__(self, /, *arguments: Any, **named: Any) -> Any:
        if named or len(arguments) != len(self._names):
            arguments = _signatures.bound(self._names, arguments, named)
        if not self._is_flat:
            arguments = self._unpacked(arguments)
        if type(self._layout) is Block:
            matrix = self.formula._native.as_array(arguments, self._layout.shape)
            if matrix is not None:
                return matrix
        results = self.formula(*arguments)
        return list(results) if self._is_list else arranged(self._layout, results)

    def _unpacked(self, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        flat = []
        for argument, size, name in zip(arguments, self._forms, self._names, strict=True):
            if size is None:
                flat.append(argument)
                continue
            if isinstance(size, list):
                flat += [functools.reduce(operator.getitem, path, argument) for path in size]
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
