"""What the pickles of formulas and models share. They hold source text and Python's own values, and no machine code."""

import functools
import pickle
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

VERSION = 1

T = TypeVar("T")

# Reentrant, since a formula is rebuilt from its model.
_building = threading.RLock()


def fields(state: tuple[Any, ...]) -> tuple[Any, ...]:
    if state[0] != VERSION:
        raise pickle.UnpicklingError(f"this pickle has the format {state[0]}, which needs a later version of Impel")
    return state[1:]


@functools.lru_cache(maxsize=64)
def _built(build: Callable[..., object], *arguments: object) -> object:
    return build(*arguments)


def remembered(build: Callable[..., T], *arguments: object) -> T:
    """`build(*arguments)`, once in each process, so that a worker compiles once however many tasks bring the same."""
    try:
        hash(arguments)
    except TypeError:
        return build(*arguments)
    with _building:
        return cast(T, _built(build, *arguments))
