"""Results other than one number, keyword arguments, reductions, and the forms that SciPy and Numba take."""

import gc
import inspect
import pickle
import tracemalloc
import weakref

import impel
import numba
import numpy as np
import pytest
from scipy import integrate, optimize

TEXTS = ["r = hypot(x, y); r > 1", "[x, y] / r", "POINT(x, y, r)", "r"]


def test_each_kind_of_result_on_numbers():
    assert impel.Formula("x > 1")(2) is True
    assert impel.Formula("[x, 2 * x]")(1) == (1, 2)
    assert impel.Formula(TEXTS)(3, 4) == (True, (0.6, 0.8), (3, 4, 5), 5)
    assert impel.Formula(["x"])(np.float32(2)) == (2,)
    assert impel.Formula("not c and x > 1")(False, 2) is True
    with pytest.raises(impel.Error, match="several texts"):
        impel.Formula("{x, 2}")


@pytest.mark.parametrize("shape", [(), (0,), (1,), (13,), (5, 7), (70_001,)])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_arrays_give_what_each_item_gives(shape, dtype):
    f, x = impel.Formula(TEXTS), np.random.default_rng(1).uniform(0, 2, shape).astype(dtype)
    far, direction, point, r = map(np.asarray, f(x, 0.5))
    assert (far.dtype, far.shape, direction.shape, point.shape) == (bool, shape, (*shape, 2), (*shape, 3))
    for index in list(np.ndindex(shape))[-20:]:
        assert f(float(x[index]), 0.5) == (far[index], tuple(direction[index]), tuple(point[index]), r[index])


def test_out_masks_and_failing_rows():
    f, out = impel.Formula(["x > 1", "[x, x]"]), (np.zeros(2, bool), np.zeros((2, 2)))
    assert f([1, 2], out=out) is out and out[0].tolist() == [False, True] and out[1][1, 1] == 2
    with pytest.raises(ValueError, match="shape"):
        f([1, 2, 3], out=out)
    assert f(np.ma.masked_array([1, 2], [True, False]))[1].mask.tolist() == [[True, True], [False, False]]
    with pytest.raises(impel.Error) as caught:
        impel.Formula(["{1, 2}[i] > 1"])(np.r_[np.ones(70_000), 3][:, None].astype(int))
    assert caught.value.row == 70_000


def test_keywords_and_the_signature():
    f = impel.Formula("a * exp(-k * t)", ["t", "a", "k"])
    assert f(0, k=1, a=2) == f(t=0, a=2, k=1) == 2
    assert str(inspect.signature(f)) == "(t, a, k, *, out=None, threads=None)"
    assert str(inspect.signature(impel.Formula("`a b` + out + c"))).startswith("(argument0, argument1, /, c, *")
    assert "text" in inspect.signature(impel.Formula).parameters
    for named, message in [({"a": 1}, "argument for `k`"), ({"t": 1}, "two arguments"), ({"z": 1}, "no parameter")]:
        with pytest.raises(TypeError, match=message):
            f(0, **named)


def test_curve_fit_with_and_without_derivatives():
    f, t = impel.Formula("a * exp(-k * t)", ["t", "a", "k"]), np.linspace(0, 4, 50)
    for jac in (None, f.jacobian(["a", "k"])):
        assert np.allclose(optimize.curve_fit(f, t, f(t, 2.5, 0.7), jac=jac)[0], [2.5, 0.7])
    assert f.jacobian()(0, 2, 3).tolist() == [-6, 1, 0]


def test_reductions_need_no_array_of_results():
    f, x = impel.Formula("x * y"), np.random.default_rng(1).normal(size=3_000_000)
    tracemalloc.start()
    found = (f.sum(x, 2), f.min(x, y=2), f.max(x, 2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.allclose(found, (2 * x.sum(), 2 * x.min(), 2 * x.max())) and peak < x.nbytes / 8
    assert f.sum(x, 2, threads=1) == found[0]
    assert impel.Formula(["x > 0", "[x, 1]"]).sum([-1, 2, 3]) == (2, (4, 3))
    assert f.sum([], 2) == 0 and np.isnan(f.max([1, np.nan], 1))
    assert f.min(np.ma.masked_array([1, 2], [True, False]), 1) == 2
    with pytest.raises(ValueError, match="no minimum"):
        f.min([], 2)


def test_gradients_and_jacobians_drive_scipy():
    valley = impel.Gradient("(1 - x)^2 + 100 * (y - x^2)^2")
    assert np.allclose(optimize.minimize(valley, [-1, 2], jac=True).x, 1, atol=1e-5)
    assert np.allclose(optimize.minimize(valley.value, [-1, 2], jac=valley.gradient).x, 1, atol=1e-5)
    assert np.allclose(optimize.root(impel.Jacobian(["x * y - 6", "x - y - 1"]), [5, 1], jac=True).x, [3, 2])
    with pytest.raises(ValueError, match="2 inputs, not 3"):
        valley([1, 2, 3])

    model = impel.Model("t = 0..9; p = {1, 1}; misfit = p[1] * exp(-p[2] * t) - 2 * exp(-t / 2)")
    misfit = pickle.loads(pickle.dumps(model.jacobian("misfit", ["p"])))
    assert np.allclose(optimize.least_squares(misfit.values, [1, 1], jac=misfit.matrix).x, [2, 0.5])
    assert model.gradient("dot(p, p)", ["p"]).gradient([1, 2]).tolist() == [2, 4]


def test_pointers_outlive_their_formulas():
    bell = impel.Formula("exp(-k * x^2)", ["x", "k"]).low_level_callable()
    pointer = impel.Formula("a * b + 1").pointer()
    gc.collect()
    assert integrate.quad(bell, -np.inf, np.inf, args=(4,))[0] == pytest.approx(np.sqrt(np.pi) / 2)
    assert numba.njit(lambda row: pointer(row.ctypes))(np.array([2.0, 3.0])) == 7
    with pytest.raises(impel.Error, match="no function pointer"):
        impel.Formula("{1, 2}[i]").pointer()


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_pickles_of_every_protocol(protocol):
    formula, model = pickle.loads(pickle.dumps((impel.Formula(TEXTS), impel.Model("x = 2")), protocol))
    assert formula(3, 4)[3] == 5 and model["x"] == 2


def test_a_loop_that_sets_and_reads_sees_each_change():
    model = impel.Model("y = 0; x = 2 * y")
    for change, factor in [("", 2), ("x = 3 * y", 3), ("y = 7", 3), ("x = len(1..y)", 1)]:
        model.run(change)
        for value in range(10):
            model["y"] = value
            assert model["x"] == factor * value
    model.run("x = y")
    for value in [*range(9), True, "text", (1, 2), 5]:
        model["y"] = value
        assert model["x"] == value and (model["x"] is True) == (value is True)
    with pytest.raises(TypeError, match="deleted"):
        del model["x"]


def test_a_callable_that_refers_to_its_model_is_collected():
    class Owner:
        def __init__(self):
            self.model = impel.Model("x = 1; der(x) = twice(x)", functions={"twice": self.twice})

        def twice(self, x):
            return 2 * x

    owner = Owner()
    users = (owner.model.formula("twice(x)", ["x"]), owner.model.system(), owner.model.simulation(1, method="euler"))
    alive = weakref.ref(owner)
    del owner
    gc.collect()
    users[2].step()
    assert (users[0](2), users[1].rates(0, [2])[0], users[2]["x"]) == (4, 4, 3)
    del users
    gc.collect()
    assert alive() is None


def test_a_model_shows_itself_with_its_text_escaped():
    page = impel.Model("`<b>` = 2; t = '<script>' & `<b>`; bad = {1}[`<b>`]")._repr_html_()
    assert "<script>" not in page and "<b>" not in page
    assert "&lt;script&gt;2" in page and "error: " in page


@pytest.mark.parametrize("engine", ["jit", "interp"])
def test_derivatives_that_are_always_zero_over_arrays(engine):
    derivatives = impel.Formula("floor(x) + 2 * y", ["x", "y", "unused"], engine=engine).jacobian()
    for own in (derivatives, pickle.loads(pickle.dumps(derivatives))):
        assert own(np.arange(100.0), 1, 1).tolist() == [[0, 2, 0]] * 100


def test_masks_reach_every_kind_of_result():
    x = np.ma.array([1.0, 2.0], mask=[False, True])
    assert impel.Formula("x^2").jacobian()(x).tolist() == [[2], [None]]
    results = impel.Formula(["x", "2 * x"])(x, out=(np.empty(2), np.empty(2)))
    assert [result.tolist() for result in results] == [[1, None], [2, None]]
    assert np.isnan(impel.Gradient("x * y").value(x))
