"""Live formulas, type-checked and compiled to native code.

>>> import impel
>>> impel.evaluate("a * b + 1", a=[1, 2, 3], b=2)
array([3., 5., 7.])
>>> model = impel.Model("y = 3; x = y + 3")
>>> model["y"] = 12
>>> model["x"]
15.0
"""

from ._errors import Error, SourceWarning, UnknownName
from ._formula import Formula, evaluate
from ._model import Model
from ._native import __version__
from ._options import Options
from ._simulation import System

__all__ = ["Error", "Formula", "Model", "Options", "SourceWarning", "System", "UnknownName", "__version__", "evaluate"]

# Tracebacks and pickles name the classes by where users find them.
for _class in (Error, Formula, Model, SourceWarning, System, UnknownName):
    _class.__module__ = __name__
