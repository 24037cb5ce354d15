"""Lists as NumPy arrays."""

import pickle

import impel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal


def test_a_computed_list_is_an_array_of_its_shape():
    model = impel.Model("xs = 1..4; grid = {xs * i for i in 1..2}; p = {[x, 0] for x in xs}; big = {x > 2 for x in xs}")
    assert_array_equal(model["xs"], np.array([1.0, 2, 3, 4]), strict=True)
    assert_array_equal(model["grid"], np.outer([1.0, 2], [1, 2, 3, 4]), strict=True)
    assert model["p"].shape == (4, 2)
    assert_array_equal(model["big"], np.array([False, False, True, True]), strict=True)
    assert model.eval("1..0").shape == (0,)
    assert [row.tolist() for row in model.eval("{1..i for i in 1..2}")] == [[1], [1, 2]]


def test_an_array_is_a_copy():
    model = impel.Model("n = 4; xs = 1..n")
    first = model["xs"]
    first[0] = 9
    model["n"] = 5
    assert model["xs"].tolist() == [1, 2, 3, 4, 5]
    assert first.tolist() == [9, 2, 3, 4]


def test_a_list_that_was_written_out_or_assigned_stays_a_list():
    model = impel.Model("a = {1, 2}; words = {'x'}")
    model["b"] = np.arange(5)
    assert model["a"] == [1, 2]
    assert model["b"] == [0, 1, 2, 3, 4]
    assert_array_equal(model.array("b"), np.arange(5.0), strict=True)
    with pytest.raises(TypeError, match="only a list of numbers"):
        model.array("words")


@pytest.mark.parametrize("shape", [(5,), (2, 2), (4, 3), (2, 5), (3, 1, 2), (4, 1), (1,) * 9 + (4,)])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int8, np.bool_, ">f8"])
def test_an_array_is_assigned_as_its_items_would_be(shape, dtype):
    array = (np.arange(np.prod(shape)) % 3).reshape(shape).astype(dtype)[..., ::-1]
    direct, plain = impel.Model(), impel.Model()
    direct["a"], plain["a"] = array, array.tolist()
    assert direct.to_source() == plain.to_source()


def test_a_grid_that_is_three_wide_stays_a_grid():
    model = impel.Model("u = {{0 for j in 1..3} for i in 1..2}; corner = u[2][3]")
    model["u"] = model["u"] + 7
    assert model["corner"] == 7


def test_arrays_flow_through_formulas():
    model = impel.Model("xs = {0}; ys = sin(xs) * 2")
    model["xs"] = xs = np.linspace(0, 1, 1000)
    assert_allclose(model["ys"], np.sin(xs) * 2, rtol=1e-15)
    assert_array_equal(pickle.loads(pickle.dumps(model))["ys"], model["ys"])


def test_list_states_have_a_row_for_each_time():
    model = impel.Model("k = 1..4; u = 0 * k + 1; der(u) = -k * u; p = {[i, 0] for i in k}; der(p) = [0, 1]")
    run = model.simulate(1, 0.01, every=50)
    assert_allclose(run["u"], np.exp(-np.outer(run["time"], [1, 2, 3, 4])), rtol=1e-6)
    assert run["p"].shape == (3, 4, 2)
    assert_allclose(run["p"][-1, 2], [3, 1])
    system = model.system()
    assert system.names[:2] == ["u[1]", "u[2]"]
    assert_array_equal(np.diag(system.jacobian(0, system.start))[:4], [-1, -2, -3, -4])


def test_a_list_whose_length_changes_cannot_be_recorded():
    model = impel.Model("x = 1; der(x) = 1; xs = 1..x")
    with pytest.raises(impel.Error, match="it had 1 numbers, and now has 2") as caught:
        model.simulate(2, 0.5, ["xs"], method="euler")
    assert caught.value.partial["xs"].shape == (2, 1)


def test_the_seed_decides_the_draws():
    draws = [impel.Model(seed=seed, threads=1).eval("random()") for seed in [1, 1, 2]]
    assert draws[0] == draws[1] != draws[2]
