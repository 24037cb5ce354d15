"""Two or three numbers, as a list and as a vector or a point."""

import itertools
import pickle

import impel
import numpy as np
import pandas as pd
import pytest


@pytest.mark.parametrize("kind", [list, tuple, np.array, pd.Series])
@pytest.mark.parametrize("count", range(1, 6))
def test_any_count_of_numbers_is_a_list_where_one_is_needed(kind, count):
    numbers, text = list(range(1, count + 1)), "s = sum(a) + len(a) + a[1]"
    before, after = impel.Model(text), impel.Model()
    before["a"] = after["a"] = kind(numbers)
    after.run(text)
    assert before["s"] == after["s"] == sum(numbers) + count + 1
    assert before["a"] == after["a"] == numbers


@pytest.mark.parametrize("order", list(itertools.permutations(["xs", "ys", "p", "text"])))
def test_values_and_formulas_come_in_any_order(order):
    model, values = impel.Model(), {"xs": [1, 2, 3], "ys": [10, 20, 40], "p": [3, 4]}
    for name in order:
        if name == "text":
            model.run("y = interp(length(p) - 3.5, xs, ys)")
        else:
            model[name] = values[name]
    assert (model["y"], model["p"]) == (15, (3, 4))


def test_every_way_to_a_formula(tmp_path):
    (tmp_path / "a.impel").write_text("sum(a)")
    model = impel.Model()
    model["a"], model["p"] = [1, 2, 3], [3, 4]
    assert model.copy().eval("i = 2; a[i]") == 2
    assert model.copy().eval("f(v, xs) = length(v) + sum(xs); f(p, a)") == 11
    assert model.copy().run_file(tmp_path / "a.impel") == [6]
    assert pickle.loads(pickle.dumps(model)).eval("sum(a)") == 6
    assert pickle.loads(pickle.dumps(model.formula("if(c, a[i], 0)", ["c", "i"])))(True, [3, 1]).tolist() == [3, 1]
    assert model["a"] == (1, 2, 3)
    model.run("s = interp(x, a, a)")
    model.run_tree("x: 1.5")
    assert model["s"] == 1.5


def test_a_value_can_be_read_both_ways_until_a_definition_needs_one():
    model = impel.Model()
    model["a"] = [3, 4]
    assert [model.eval(text) for text in ["sum(a)", "length(a)", "max(a)"]] == [7, 5, 4]
    model.run("r = length(a)")
    with pytest.raises(impel.Error, match="`sum` cannot take a vector"):
        model.eval("sum(a)")
    assert model["r"] == 5


def test_statements_take_effect_once():
    model = impel.Model("n := 0")
    model["a"] = [3, 4]
    assert model.run("n := n + 1; n; sum(a)") == [1, 7]
    with pytest.raises(impel.Error, match="cannot take a list"):
        model.run("n := n + 1; not a")
    assert (model["n"], model["a"]) == (2, [3, 4])


def test_a_vector_in_the_text_stays_one():
    model = impel.Model("p = [1, 2]")
    model["a"] = [3, 4]
    with pytest.raises(impel.Error, match="`sum` cannot take a vector"):
        model.eval("sum(p)")


def test_many_tables():
    model = impel.Model()
    for index in range(20):
        model[f"xs{index}"], model[f"ys{index}"] = [0, 2], [0, index]
    assert model.eval("+".join(f"interp(1, xs{index}, ys{index})" for index in range(20))) == 95
    model.run("at_one(xs, ys) = interp(1, xs, ys)")
    for index in range(20):
        model[f"us{index}"], model[f"vs{index}"] = [0, 2], [0, index]
    assert model.eval("+".join(f"at_one(us{index}, vs{index})" for index in range(20))) == 95


def test_rows_of_a_table():
    model = impel.Model("s = sum(m[2]) + m[1][2]")
    model["m"] = np.array([[1, 2], [3, 4]])
    assert model["s"] == 9
    model["m"] = [[5, 6, 7], [1, 1, 1]]
    assert model["m"] == [[5, 6, 7], [1, 1, 1]]
    model["corners"] = [[3, 4], [0, 1]]
    assert model.eval("corners[1].Length") == 5


def test_parameters_of_a_simulation():
    model = impel.Model("a = {0}; m = {{0}}; x = 0; der(x) = sum(a) + sum(m[1])")
    assert model.simulate(1, 1, parameters={"a": [1, 2], "m": [[4, 5]]})["x"][-1] == 12


def test_a_function_that_declares_a_list():
    model = impel.Model()
    model.register("pair", lambda: [1, 2], returns="list")
    assert model.eval("sum(pair())") == 3
