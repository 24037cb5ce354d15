"""A simulation that a loop in Python drives."""

from __future__ import annotations

from typing import Any

from . import _pickles
from ._model import Model, _Simulations
from ._run import Firing, Statistics, Stepping


class Simulation(Model):
    """A model that moves through time. `Model.simulation` makes it.

    Its states, `time` and `dt` are inputs. Between steps, anything can be read, set and redefined.

    >>> tank = Model("inflow = 2; level = 0; der(level) = inflow").simulation(0.5)
    >>> tank.step()
    >>> tank["inflow"] = 0
    >>> tank.step(3)
    >>> tank.time, tank["level"]
    (2.0, 1.0)
    """

    def __init__(self) -> None:
        raise TypeError("a simulation comes from `Model.simulation`")

    @classmethod
    def _of_model(cls, model: Model, stepping: Stepping) -> Simulation:
        self = cls.__new__(cls)
        self._begin(model, stepping)
        return self

    def _begin(self, model: Model, stepping: Stepping) -> None:
        self._become(model)
        self._native, method, self._has_step = self._native.simulation(stepping)
        self._simulations = _Simulations()
        self._stepping = stepping._replace(method=method)

    def step(self, count: int = 1) -> None:
        """Advances by `count` times `dt`. If a step fails, those before it stay.

        From between two multiples of `dt`, the first step goes to the next.
        """
        if not self._has_step:
            raise ValueError("this simulation was made without a `dt` to step by: call `advance_to`")
        self._native.step(count)

    def advance_to(self, time: float) -> None:
        """Advances to any later time, unless an event stops the run before it."""
        self._native.advance_to(time)

    @property
    def time(self) -> float:
        return self._native.progress()[0]

    @property
    def has_stopped(self) -> bool:
        """Whether an event has ended the run with `stop`."""
        return self._native.progress()[1]

    @property
    def statistics(self) -> Statistics:
        return Statistics(*self._native.progress()[2])

    @property
    def firings(self) -> list[Firing]:
        """The events that fired in the last call of `step` or `advance_to`."""
        return [Firing(*fields) for fields in self._native.firings()]

    @property
    def states(self) -> list[str]:
        """The names of the states."""
        return self._native.states()

    def save(self) -> str:
        """The time, the states and the progress of the solver as text, without the inputs and the formulas."""
        return self._native.save()

    def restore(self, state: str) -> None:
        """Goes back or forth to a saved state. With the same inputs and formulas, the run continues bit for bit."""
        self._native.resume(state)

    def __repr__(self) -> str:
        return f"<impel.Simulation at time {self.time:g} with {len(self.keys())} variables>"

    def __getstate__(self) -> tuple[Any, ...]:
        # Saving comes first, since it gives a state that has just been redefined its value.
        saved = self.save()
        return (_pickles.VERSION, self._recipe(), tuple(self._stepping), self._has_step, saved)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        recipe, stepping, has_step, saved = _pickles.fields(state)
        self._begin(Model._from_recipe(*recipe), Stepping(*stepping))
        self._has_step = has_step
        self.restore(saved)
