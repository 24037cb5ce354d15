"""Booleans as arguments."""

import pickle

import impel
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

C, D, X = np.array([True, True, False, False]), np.array([True, False, True, False]), np.array([1.0, 2, 3, 4])


@pytest.mark.parametrize(
    "text, wanted",
    [
        ("if(c, x, -x)", np.where(C, X, -X)),
        ("c ? x : 0", C * X),
        ("number(c and not d or x > 3)", C & ~D | (X > 3)),
        ("number(c == (x > 1))", (X > 1) == C),
        ("switch(c, 1, d, 2, 3)", [1, 1, 2, 3]),
        ("pick(on, v) = if(on, v, 0); t = c; pick(t, x) + pick(d, 10)", C * X + D * 10),
        ("if(c, diff(x^2, x), 0)", C * 2 * X),
        ("if(c, x, 0) + d * 2", C * X + D * 2),
        ("if(c, x, 0) + number(c)", C * X + C),
        ("c * x + d", C * X + D),
    ],
)
def test_a_boolean_is_a_condition_or_a_number(text, wanted):
    assert_array_equal(impel.evaluate(text, c=C, d=D, x=X), wanted)
    formula = pickle.loads(pickle.dumps(impel.Formula(text, ["x", "d", "c"], engine="jit")))
    assert_array_equal(formula(X, D, C), wanted)
    assert_array_equal([formula(*row) for row in zip(X.tolist(), D.tolist(), C.tolist(), strict=True)], wanted)


def test_booleans_of_any_kind():
    choose = impel.Formula("if(c, 1, 2)")
    for c in [[True, False], D[:2], C[::2], D[:2].astype(object), pd.Series([True, False], dtype="boolean")]:
        assert choose(c).tolist() == [1, 2]
    assert (choose(True), choose(np.False_), choose(np.array(True)), choose([]).size) == (1, 2, 1, 0)
    assert choose(np.ma.array([True, False], mask=[True, False])).tolist() == [None, 2]
    with pytest.raises(ValueError, match="`c` has missing values"):
        choose(pd.Series([True, None], dtype="boolean"))


@pytest.mark.parametrize("number", [1, 0.5, [1, 0], np.array([0.5]), np.array([True, 2], dtype=object)])
def test_a_number_is_no_condition(number):
    with pytest.raises(impel.Error, match="a number is no condition") as caught:
        impel.evaluate("if(c and d, 1, 2)", c=True, d=number)
    assert (caught.value.kind, caught.value.column) == ("type", 10)


@pytest.mark.parametrize(
    "text, message",
    [
        ("if(c, x, y)", "`y` is not defined"),
        ("if(c, 'a', 'b') & x", "expected a number, but this is text"),
        ("x + 'a' + number(c)", "cannot take a number and text"),
        ("if(c, x, 0) + c", "expected a boolean, but this is a number"),
        ("x = 1; t = if(c, x, 0); t", "this is a parameter"),
    ],
)
def test_other_faults_keep_their_errors(text, message):
    with pytest.raises(impel.Error, match=message):
        impel.Formula(text, ["c", "x"])


def test_conditions_with_any_name_and_among_many():
    assert impel.evaluate("if(e and `is on`, 1, 2)", **{"e": C, "is on": D}).tolist() == [1, 2, 2, 2]
    variables = {f"x{index}": D if index % 50 == 7 else X for index in range(200)}
    text = "+".join(f"if({name}, 1, 0)" if value is D else name for name, value in variables.items())
    assert_array_equal(impel.evaluate(text, **variables), 196 * X + 4 * D)


@pytest.mark.parametrize(
    "definition, name",
    [
        ("on = true; y = if(on, x, 0)", "on"),
        ("y = if(on, x, 0)", "on"),
        ("on = x > 9; y = if(on, x, 0)", "on"),
        ("on = true; next(on) = not on; der(x) = 1; y = if(on, x, 0)", "on"),
        ("Panel.Lamp.on = true; y = if(Lamp.on, x, 0)", "on"),
        ("Panel.Lamp.on = true; y = if(Lamp.on, x, 0)", "Lamp[on]"),
        ("y = if(Lamp.on, x, 0)", "Lamp.on"),
        ("Lamps[1].on = true; y = if(Lamps[1].on, x, 0)", "Lamps.1.on"),
        ("`v1.0 on` = true; y = if(`v1.0 on`, x, 0)", "v1.0 on"),
        ("A.`b.c` = true; y = if(A.`b.c`, x, 0)", "A.`b.c`"),
    ],
)
def test_a_parameter_replaces_a_boolean_of_a_model(definition, name):
    model = impel.Model(f"x = 0; {definition}")
    formula = model.formula("y", [name, "x"])
    assert formula.parameters == (name, "x")
    assert_array_equal(pickle.loads(pickle.dumps(formula))(D, X), D * X)
    assert_array_equal(formula(D, X), D * X)
