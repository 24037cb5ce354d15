"""From whatever NumPy can broadcast to the contiguous columns that the engine takes.

`numpy.nditer` would do the same, but before NumPy 2.3 it leaves the buffer of a 0-d operand unfilled and takes few
operands, and in all versions it writes its buffers back after a failure.
"""

import datetime
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Kernel = Callable[[Sequence[Array], Array, int], None]
Index = tuple[int | slice, ...]

# What must be converted passes through buffers of this many rows: enough to be worth several threads.
BUFFER_ROWS = 1 << 16
# With many arguments the buffers are shorter, so that together they hold about this many numbers.
BUFFERED_NUMBERS = 1 << 22

# NumPy or pandas would make a float of each of these.
NO_NUMBERS = (str, bytes, complex, np.complexfloating, datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


def to_plain(value: ArrayLike) -> object:
    """An array or a NumPy scalar as Python's own lists and numbers."""
    array = np.asanyarray(value)
    if array.dtype.kind == "M":
        array = array.astype("datetime64[us]")
    elif array.dtype.kind == "f":
        array = array.astype(np.float64)
    elif array.dtype.kind == "m":
        raise TypeError("Impel has no value for a timedelta64")
    return array.tolist()


def to_flat(value: object) -> tuple[Array, tuple[int, ...], bool] | None:
    """The numbers and the shape of a plain array of more than three items, and whether they are booleans."""
    if type(value) is not np.ndarray or value.dtype.kind not in "biuf" or value.size <= 3:
        return None
    return np.require(value, np.float64, ["C", "A"]), value.shape, value.dtype.kind == "b"


def unmasked(value: ArrayLike) -> ArrayLike:
    """The value with NaN for its masked items, where a result cannot have a mask."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        return np.where(value.mask, np.nan, value.data)
    return value


def stacked(items: Sequence[Any], axis: int) -> NDArray[Any]:
    """Numbers or arrays of one shape along a new axis, with their masks."""
    if any(isinstance(item, np.ma.MaskedArray) for item in items):
        return np.ma.stack(items, axis).astype(np.float64)
    return np.moveaxis(np.array(items, np.float64), 0, axis)


def to_column(value: ArrayLike) -> Array:
    """The numbers as a plain array that the engine can use where it lies."""
    return np.require(to_numbers(unmasked(value), "the argument"), np.float64, ["C", "A", "E"])


def to_numbers(value: ArrayLike, name: str) -> NDArray[Any]:
    """The argument for the parameter `name` as an array of a real dtype."""
    array = np.asarray(value)
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind != "O":
        raise TypeError(f"`{name}` must hold real numbers, not {array.dtype}")
    for item in array.flat:
        if isinstance(item, NO_NUMBERS):
            raise TypeError(f"`{name}` must hold real numbers, not {type(item).__name__}")
    # The missing values of pandas are no numbers until it is asked for some.
    is_missing = getattr(value, "isna", None)
    if is_missing:
        array = np.where(is_missing(), np.nan, array)
    return array.astype(np.float64)


def holds_booleans(value: ArrayLike, name: str) -> bool:
    """Whether the argument for the parameter `name` can be a condition. One with missing values is an error."""
    array = np.asarray(value)
    if value is np.ma.masked or array.size == 0:
        return True
    if array.dtype.kind != "O":
        return array.dtype.kind == "b"
    if all(isinstance(item, bool | np.bool_) for item in array.flat):
        return True
    if np.isnan(to_numbers(value, name)).any():
        raise ValueError(f"the condition `{name}` has missing values: fill them in, as with `fillna(False)` in pandas")
    return False


def apply(kernel: Kernel, names: Sequence[str], arguments: Sequence[ArrayLike], out: NDArray[Any] | None) -> Any:
    """Runs `kernel` over the broadcast arguments. Contiguous `float64` of the full shape is used where it lies.

    After a failure, each item of `out` has its result or its old value.
    """
    arrays = [to_numbers(argument, name) for argument, name in zip(arguments, names, strict=True)]
    shapes = {array.shape for array in arrays}
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    if out is None:
        result = computed(kernel, arrays, shape)
        return with_masks(result if shape else float(result), arguments)
    check_out(out, shape)
    # As in NumPy, `out` may lack leading axes of length 1.
    target = np.asarray(out)[(np.newaxis,) * (len(shape) - out.ndim) + (...,)]
    if isinstance(out, np.ma.MaskedArray) or any(np.may_share_memory(array, target) for array in arrays):
        # A failure must not spoil an argument, nor leave new values under an old mask.
        target[...] = computed(kernel, arrays, target.shape)
    else:
        fill(kernel, arrays, target)
    return with_masks(out, arguments)


def check_out(out: object, shape: tuple[int, ...]) -> None:
    """Raises an exception unless `out` can take a result of this shape."""
    if not isinstance(out, np.ndarray):
        raise TypeError(f"`out` must be a NumPy array, not a {type(out).__name__}")
    if out.dtype.kind not in "fc":
        raise TypeError(f"`out` must hold floating-point numbers, not {out.dtype}")
    if not out.flags.writeable:
        raise ValueError("`out` is read-only")
    padded = (1,) * (len(shape) - out.ndim) + out.shape
    if shape != padded and np.broadcast_shapes(shape, padded) != padded:
        raise ValueError(f"`out` has the shape {out.shape}, but the arguments broadcast to {shape}")


def order_of(arrays: Sequence[NDArray[Any]]) -> Literal["C", "F"]:
    """The order of the items in which most is contiguous."""
    if all(array.flags.c_contiguous for array in arrays):
        return "C"
    return "F" if all(array.flags.f_contiguous for array in arrays) else "C"


def computed(kernel: Kernel, arrays: Sequence[NDArray[Any]], shape: tuple[int, ...]) -> Array:
    """The result in a new array."""
    result = np.empty(shape, order=order_of(arrays))
    fill(kernel, arrays, result)
    return result


def fill(kernel: Kernel, arrays: Sequence[NDArray[Any]], result: NDArray[Any]) -> None:
    """Computes `result`, which no array overlaps, in the order in which the items lie in memory."""
    if result.size == 0:
        return
    shape = result.shape or (1,)
    order = order_of([*arrays, result])
    operands = [array if array.shape == shape else spread(array, shape, order) for array in arrays]
    if order == "C":
        return fill_by_rows(kernel, operands, result.reshape(shape))
    try:
        fill_by_rows(kernel, [operand.T for operand in operands], result.T)
    except Exception as error:
        if (row := getattr(error, "row", None)) is not None:
            index = np.unravel_index(row, shape, order="F")
            error.row = int(np.ravel_multi_index(index, shape))  # type: ignore[attr-defined]
        raise


def spread(array: NDArray[Any], shape: tuple[int, ...], order: Literal["C", "F"]) -> NDArray[Any]:
    """The array broadcast to `shape`. For a small fraction of a buffer, a copy is quicker than a view."""
    if math.prod(shape) <= BUFFER_ROWS // 64:
        return np.full(shape, array, np.float64, order)
    return np.broadcast_to(array, shape)


def fill_by_rows(kernel: Kernel, operands: Sequence[NDArray[Any]], result: NDArray[Any]) -> None:
    """Computes `result` in C order. All arrays have one shape, with at least one axis and one item."""
    buffered = sum(not is_column(array) for array in (*operands, result))
    if not buffered:
        return kernel([as_column(operand) for operand in operands], as_column(result), 0)
    rows = min(result.size, BUFFER_ROWS, max(1, BUFFERED_NUMBERS // buffered))
    readers = [reader(operand, rows) for operand in operands]
    buffer = None if is_column(result) else np.empty(rows)
    first = 0
    for index in pieces(result.shape, rows):
        piece = result[index]
        columns = [read(index) for read in readers]
        if buffer is None:
            kernel(columns, as_column(piece), first)
        else:
            kernel(columns, buffer[: piece.size], first)
            piece[...] = buffer[: piece.size].reshape(piece.shape)
        first += piece.size


def pieces(shape: tuple[int, ...], rows: int) -> Iterator[Index]:
    """The indices of parts of an array that follow each other in C order, and have at most `rows` items each."""
    axis = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= rows)
    step = rows // math.prod(shape[axis + 1 :])
    for outer in itertools.product(*map(range, shape[:axis])):
        for start in range(0, shape[axis], step):
            yield (*outer, slice(start, start + step))


def reader(operand: NDArray[Any], rows: int) -> Callable[[Index], Array]:
    """A function that gives a piece of at most `rows` items as a column, which is valid until its next call."""
    if is_column(operand):
        return lambda index: as_column(operand[index])
    buffer = np.empty(rows)
    if not any(operand.strides):
        # One number stands for all rows, so the buffer is filled only once.
        buffer[...] = operand[(0,) * operand.ndim]
        return lambda index: buffer[: operand[index].size]

    def convert(index: Index) -> Array:
        piece = operand[index]
        column = buffer[: piece.size]
        column.reshape(piece.shape)[...] = piece
        return column

    return convert


def is_column(array: NDArray[Any]) -> bool:
    """Whether the engine can use the array where it lies."""
    return bool(array.dtype == np.float64 and array.flags.c_contiguous and array.flags.aligned)


def as_column(array: NDArray[Any]) -> Array:
    """A flat view of an array for which `is_column` holds, without the byte order that its dtype may spell out."""
    return array.reshape(-1).view(np.float64, np.ndarray)


def with_masks(result: Any, arguments: Sequence[ArrayLike]) -> Any:
    """Masks the result wherever an argument is masked, and nowhere else."""
    masks = [argument.mask for argument in arguments if isinstance(argument, np.ma.MaskedArray)]
    if not masks and not isinstance(result, np.ma.MaskedArray):
        return result
    masked = result if isinstance(result, np.ma.MaskedArray) else np.ma.masked_array(result)
    union = functools.reduce(np.logical_or, masks, np.zeros(masked.shape, bool))
    masked.mask = np.reshape(union, masked.shape)
    return masked
