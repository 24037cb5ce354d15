"""Gives functions whose parameters are only known at run time the signatures and keyword arguments of others."""

import inspect
import keyword
from collections.abc import Callable, Mapping, Sequence
from typing import Any

KEYWORD_OPTIONS = ("out", "threads")


def of_parameters(names: Sequence[str], options: Sequence[str] = ()) -> inspect.Signature:
    """The signature for these parameters, and for keyword-only `options` that default to `None`.

    A name that Python does not allow gets a stand-in. It can only be passed by position, and so can those before it.
    """
    is_allowed = [name.isidentifier() and not keyword.iskeyword(name) and name not in options for name in names]
    first_keyword = max((index + 1 for index, own in enumerate(is_allowed) if not own), default=0)
    kinds, parameters = inspect.Parameter, []
    for index, name in enumerate(names):
        if not is_allowed[index]:
            name = f"argument{index}"
            while name in names:
                name += "_"
        parameters.append(kinds(name, kinds.POSITIONAL_ONLY if index < first_keyword else kinds.POSITIONAL_OR_KEYWORD))
    return inspect.Signature(parameters + [kinds(name, kinds.KEYWORD_ONLY, default=None) for name in options])


def bound(names: Sequence[str], arguments: tuple[Any, ...], named: Mapping[str, Any]) -> tuple[Any, ...]:
    """The arguments of a call, with one for each of `names` in their order."""
    if named:
        rest = names[len(arguments) :]
        for name in named:
            if name not in rest:
                fault = (
                    "has two arguments" if name in names else f"is no parameter of this formula ({', '.join(names)})"
                )
                raise TypeError(f"`{name}` {fault}")
        if missing := [name for name in rest if name not in named]:
            raise TypeError(f"this formula needs an argument for {', '.join(f'`{name}`' for name in missing)}")
        return (*arguments, *(named[name] for name in rest))
    if len(arguments) != len(names):
        raise TypeError(f"this formula takes {len(names)} arguments ({', '.join(names)}), not {len(arguments)}")
    return arguments


class OfInstance:
    """A `__signature__` that only instances have, so that their class keeps that of its constructor."""

    def __init__(self, make: Callable[[Any], inspect.Signature]) -> None:
        self._make = make

    def __get__(self, instance: object, owner: type) -> inspect.Signature | None:
        return None if instance is None else self._make(instance)
