"""From whatever NumPy can broadcast to the contiguous columns that the engine takes."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Kernel = Callable[[Sequence[Array], Array, int], None]

# What must be converted passes through buffers of this many rows: enough to be worth several threads.
BUFFER_ROWS = 1 << 16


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


def to_numbers(value: ArrayLike, name: str) -> NDArray[Any]:
    array = np.asarray(value)
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind == "O" and not any(isinstance(item, str | bytes) for item in array.flat):
        # The missing values of pandas are no numbers until it is asked for some.
        to_numpy = getattr(value, "to_numpy", None)
        return np.asarray(to_numpy(dtype=np.float64, na_value=np.nan) if to_numpy else array.astype(np.float64))
    raise TypeError(f"`{name}` must hold real numbers, not {array.dtype}")


def apply(kernel: Kernel, names: Sequence[str], arguments: Sequence[ArrayLike], out: NDArray[Any] | None) -> Any:
    """Runs `kernel` over the broadcast arguments. Contiguous `float64` of the full shape is used where it lies."""
    arrays = [to_numbers(argument, name) for argument, name in zip(arguments, names, strict=True)]
    if out is not None and not isinstance(out, np.ndarray):
        raise TypeError(f"`out` must be a NumPy array, not a {type(out).__name__}")
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    shaped = [array for array in (*arrays, out) if array is not None]
    order: Literal["C", "F"] = "F" if all(array.flags.f_contiguous for array in shaped) else "C"
    if order == "F" and all(array.flags.c_contiguous for array in shaped):
        order = "C"
    result = np.empty(shape, order=order) if out is None else out
    # NumPy's type stubs lack the flag `contig`.
    uses: Any = [[use, "contig", "aligned"] for use in ["readonly"] * len(arrays) + ["writeonly"]]
    with np.nditer(
        [*arrays, result],
        flags=["external_loop", "buffered", "grow_inner", "zerosize_ok", "copy_if_overlap"],
        op_flags=uses,
        op_dtypes=[np.float64] * (len(arrays) + 1),
        order=order,
        casting="same_kind",
        buffersize=max(1, min(BUFFER_ROWS, result.size)),
    ) as pieces:
        first = 0
        for piece in pieces:
            operands: Any = piece if arrays else (piece,)
            *columns, written = operands
            try:
                kernel(columns, written, first)
            except Exception as error:
                if order == "F" and (row := getattr(error, "row", None)) is not None:
                    index = np.unravel_index(row, result.shape, order="F")
                    error.row = int(np.ravel_multi_index(index, result.shape))  # type: ignore[attr-defined]
                raise
            first += len(written)
    return with_masks(result if out is not None or shape else float(result), arguments)


def with_masks(result: Any, arguments: Sequence[ArrayLike]) -> Any:
    """Masks the result wherever an argument is masked."""
    masks = [argument.mask for argument in arguments if isinstance(argument, np.ma.MaskedArray)]
    if not masks:
        return result
    masked = result if isinstance(result, np.ma.MaskedArray) else np.ma.masked_array(result)
    masked.mask = np.logical_or.reduce([np.broadcast_to(mask, masked.shape) for mask in masks])
    return masked
