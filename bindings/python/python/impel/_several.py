"""Work over arrays that goes piece by piece: results other than one number, and reductions."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays
from ._arrays import Array

# Takes columns, the count of their rows and the number of the first. It gives an array, or a tuple of arrays.
Kernel = Callable[[Sequence[Array], int, int], Any]


def as_tuple(results: Any) -> tuple[Any, ...]:
    return results if isinstance(results, tuple) else (results,)


def like(example: Any, results: Sequence[Any]) -> Any:
    """The results as a tuple if `example` is one, and else the only one."""
    return tuple(results) if isinstance(example, tuple) else results[0]


def plain(array: NDArray[Any]) -> Any:
    """One number, boolean, vector or point as Python's own value."""
    return tuple(array.tolist()) if array.ndim else array.item()


def in_pieces(kernel: Kernel, arrays: Sequence[NDArray[Any]], shape: tuple[int, ...]) -> Iterator[tuple[slice, Any]]:
    """The results for one run of rows after another, in C order, each with the numbers of its rows."""
    shape = shape or (1,)
    size = math.prod(shape)
    if size == 0:
        yield slice(0, 0), kernel([np.empty(0)] * len(arrays), 0, 0)
        return
    rows = min(size, _arrays.BUFFER_ROWS, max(1, _arrays.BUFFERED_NUMBERS // max(1, len(arrays))))
    readers = [_arrays.reader(np.broadcast_to(array, shape), rows) for array in arrays]
    everywhere, first = np.broadcast_to(False, shape), 0
    for index in _arrays.pieces(shape, rows):
        count = everywhere[index].size
        yield slice(first, first + count), kernel([read(index) for read in readers], count, first)
        first += count


def broadcast(names: Sequence[str], arguments: Sequence[ArrayLike]) -> tuple[list[NDArray[Any]], tuple[int, ...]]:
    arrays = [_arrays.to_numbers(argument, name) for argument, name in zip(arguments, names, strict=True)]
    return arrays, np.broadcast_shapes(*{array.shape for array in arrays})


def apply(kernel: Kernel, names: Sequence[str], arguments: Sequence[ArrayLike], out: Any) -> Any:
    """Runs `kernel` over the broadcast arguments. `out` changes only if that succeeds."""
    arrays, shape = broadcast(names, arguments)
    wholes: list[NDArray[Any]] = []
    for rows, found in in_pieces(kernel, arrays, shape):
        pieces = as_tuple(found)
        wholes = wholes or [np.empty((math.prod(shape), *piece.shape[1:]), piece.dtype) for piece in pieces]
        for whole, piece in zip(wholes, pieces, strict=True):
            whole[rows] = piece
    results = [with_masks(whole.reshape(shape + whole.shape[1:]), shape, arguments) for whole in wholes]
    if out is None:
        return like(found, [own if shape or np.ma.isMaskedArray(own) else plain(own) for own in results])
    targets = as_tuple(out)
    if len(targets) != len(results) or not all(isinstance(target, np.ndarray) for target in targets):
        raise TypeError(f"`out` must be {len(results)} NumPy arrays, one for each result")
    for target, result in zip(targets, results, strict=True):
        if not (
            target.flags.writeable
            and target.shape == result.shape
            and np.can_cast(result.dtype, target.dtype, "same_kind")
        ):
            raise ValueError(
                f"`out` must be writable, and fit a result of {result.dtype} with the shape {result.shape}"
            )
    for target, result in zip(targets, results, strict=True):
        target[...] = result
    if any(np.ma.isMaskedArray(result) for result in results):
        return like(out, [np.ma.masked_array(*own) for own in zip(targets, map(np.ma.getmask, results), strict=True)])
    return out


def with_masks(result: NDArray[Any], shape: tuple[int, ...], arguments: Sequence[ArrayLike]) -> NDArray[Any]:
    """Masks each coordinate of the result wherever an argument is masked."""
    if not any(np.ma.isMaskedArray(argument) for argument in arguments):
        return result
    mask = _arrays.with_masks(np.empty(shape, bool), arguments).mask
    mask = np.reshape(mask, shape + (1,) * (result.ndim - len(shape)))
    return np.ma.masked_array(result, np.broadcast_to(mask, result.shape).copy())


def reduce(kernel: Kernel, names: Sequence[str], arguments: Sequence[ArrayLike], combine: np.ufunc) -> Any:
    """Combines the results of `kernel` for all items of the broadcast arguments that are not masked."""
    arrays, shape = broadcast(names, arguments)
    masks = [np.broadcast_to(own.mask, shape or (1,)) for own in arguments if isinstance(own, np.ma.MaskedArray)]
    parts = []
    for rows, found in in_pieces(kernel, arrays, shape):
        pieces = as_tuple(found)
        if masks:
            is_kept = ~np.logical_or.reduce([mask.flat[rows] for mask in masks])
            pieces = tuple(piece[is_kept] for piece in pieces)
        if combine.identity is not None or any(len(piece) for piece in pieces):
            parts.append([combine.reduce(piece) for piece in pieces])
    if not parts and as_tuple(found):
        raise ValueError(f"there is no {combine.__name__} of no items")
    return like(found, [plain(np.asarray(combine.reduce(np.array(own)))) for own in zip(*parts, strict=True)])
