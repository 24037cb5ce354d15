import copy
import math
import pickle
from pathlib import Path

import impel
import pytest


def again(thing):
    return pickle.loads(pickle.dumps(thing))


def test_a_formula_is_its_source_and_is_compiled_once():
    formula = impel.Formula("-a^2 + b", ["a", "b"], precedence="math", engine="jit")
    stored = pickle.dumps(formula)
    assert b"-a^2 + b" in stored and len(stored) < 200
    assert again(formula)(3, 1) == -8 and again(formula)._native is again(formula)._native


def test_a_model_keeps_its_values_functions_and_options():
    model = impel.Model("y = 3; x = gamma(y); f(n) = if(n < 1, 0, f(n - 1))", functions={"gamma": math.gamma}, steps=50)
    model["y"], model["tiny"], model["t"] = 5, 0.1 + 0.2, 'a"\n'
    first, second = again(model), again(model)
    assert first._simulations is second._simulations
    first["y"] = 4
    assert dict(second) == dict(model) == dict(copy.deepcopy(model)) and (first["x"], second["x"]) == (6, 24)
    with pytest.raises(impel.Error, match="50 steps"):
        second.eval("f(y * 100)")
    formula = model.formula("x + tiny", ["y"])
    model["tiny"] = 0
    assert again(formula)(4) == formula(4) == 6 + (0.1 + 0.2)


def test_a_model_with_a_function_whose_types_have_gone_wrong_opens_whole():
    model = impel.Model("z = 1; twice() = z * 2; y = 5")
    model["z"] = True
    opened = again(model)
    assert opened.to_source() == model.to_source() and opened["y"] == 5
    opened["z"] = 4
    assert opened.eval("twice()") == 8


def test_an_error_keeps_its_fields():
    with pytest.raises(impel.Error) as caught:
        impel.Model("x = (")
    assert (str(again(caught.value)), again(caught.value).line) == (str(caught.value), 1)


def test_the_first_format_opens():
    formula, model, of_model = pickle.loads((Path(__file__).parent / "format-1.pickle").read_bytes())
    assert (formula(3), model["x"], model["box.area"], of_model(4)) == (-9, 24, 4, 6)


def test_a_later_format_is_refused():
    with pytest.raises(pickle.UnpicklingError, match="later version"):
        impel.Model().__setstate__((2, ""))
