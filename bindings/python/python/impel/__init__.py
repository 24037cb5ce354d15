"""Live formulas, type-checked and compiled to native code.

>>> import impel
>>> impel.evaluate("a * b + 1", a=[1, 2, 3], b=2)
array([3., 5., 7.])
>>> model = impel.Model("y = 3; x = y + 3")
>>> model["y"] = 12
>>> model["x"]
15.0
"""

from ._derivatives import Gradient, Jacobian, System
from ._errors import Error, SourceWarning, UnknownName
from ._formula import Formula, evaluate
from ._lambdify import lambdify
from ._model import Model
from ._native import __version__
from ._options import Options
from ._run import Firing, Plot, Run, Statistics
from ._simulation import Simulation

__all__ = [
    "Error",
    "Firing",
    "Formula",
    "Gradient",
    "Jacobian",
    "Model",
    "Options",
    "Plot",
    "Run",
    "Simulation",
    "SourceWarning",
    "Statistics",
    "System",
    "UnknownName",
    "__version__",
    "evaluate",
    "lambdify",
]

# Tracebacks and pickles name the classes by where users find them.
for _name in __all__:
    if _name[0].isupper():
        globals()[_name].__module__ = __name__
