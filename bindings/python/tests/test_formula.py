import doctest
import multiprocessing
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import impel
import numpy as np
import pandas as pd
import pytest
from impel import _formula, _model
from numpy.testing import assert_array_equal

LINE = impel.Formula("a * b + 1", ["a", "b"])
RANDOM = np.random.default_rng(1)


@pytest.mark.parametrize("module", [impel, _formula, _model])
def test_the_examples_in_docstrings(module):
    names = {"Formula": impel.Formula, "Model": impel.Model}
    assert doctest.testmod(module, extraglobs=names).failed == 0


def test_numbers_give_a_float():
    for a, b in [(2.0, 3.0), (2, 3), (np.float32(2), np.int8(3)), (np.array(2.0), 3), (True, 6)]:
        assert LINE(a, b) == 7 and type(LINE(a, b)) is float
    assert impel.Formula("2 + 3")() == 5
    assert impel.Formula("k * sin(t)").parameters == ("k", "t")


@pytest.mark.parametrize("dtype", ["?", "i1", "u2", "i8", "u8", "f2", "f4", "f8", ">f8", "g", "O"])
def test_any_real_dtype(dtype):
    a = (np.arange(70_000) % 100).astype(dtype)
    assert_array_equal(LINE(a, 0.1), a.astype(float) * 0.1 + 1)


@pytest.mark.parametrize(
    "view",
    [
        lambda a: a.T,
        lambda a: a[::-1, ::3],
        lambda a: a[:, :1],
        lambda a: a[:0],
        lambda a: np.broadcast_to(a[0], a.shape),
        lambda a: np.frombuffer(b"x" + a.tobytes(), offset=1),
    ],
)
def test_any_layout(view):
    a = view(RANDOM.random((400, 300)))
    assert_array_equal(LINE(a, a), a * a + 1)
    assert_array_equal(LINE(a, a.copy()), a * a + 1)


def test_broadcasting():
    a, b = RANDOM.random((500, 1)), RANDOM.random(300)
    assert_array_equal(LINE(a, b), a * b + 1)
    assert_array_equal(LINE([1, 2], (3, 4)), [4, 9])
    with pytest.raises(ValueError, match="broadcast"):
        LINE(np.ones(3), np.ones(4))


def test_out():
    a = RANDOM.random(100_001)
    wanted, narrow = a * 2 + 1, np.empty(a.shape, np.float32)
    assert LINE(a, 2, out=narrow) is narrow
    assert_array_equal(narrow, wanted.astype(np.float32))
    assert_array_equal(LINE(2, 3, out=np.empty(2)), [7, 7])
    shifted = a.copy()
    LINE(shifted[:-1], 2, out=shifted[1:])
    assert_array_equal(shifted[1:], wanted[:-1])
    assert_array_equal(LINE(a, 2, out=a), wanted)
    for wrong in [np.empty(3), np.empty(a.shape, int), np.broadcast_to(0.0, a.shape), [0.0]]:
        with pytest.raises((TypeError, ValueError)):
            LINE(a, 2, out=wrong)


@pytest.mark.parametrize("order", "CF")
def test_contiguous_float64_is_not_copied(order):
    a, out = np.ones((1000, 1000), order=order), np.empty((1000, 1000), order=order)
    seen = []
    impel._arrays.apply(lambda columns, written, _: seen.append((columns[0], written)), ["a"], [a], out)
    assert len(seen) == 1 and np.shares_memory(seen[0][0], a) and np.shares_memory(seen[0][1], out)
    tracemalloc.start()
    LINE(a, a, out=out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < a.nbytes / 4


def test_pandas_columns():
    frame = pd.DataFrame({"a": [1, 2, 3], "b": pd.array([0.5, None, 2], dtype="Float64"), "name": list("xyz")})
    assert_array_equal(impel.evaluate("a * b + 1", **frame), [1.5, np.nan, 7])
    assert_array_equal(LINE(pd.Series([True, None], dtype="boolean"), 2), [3, np.nan])
    with pytest.raises(TypeError, match="`a` must hold real numbers"):
        LINE(frame["name"], 1)


def test_masks_carry_over():
    assert LINE(np.ma.array([1.0, 2.0], mask=[False, True]), [[2], [3]]).tolist() == [[3, None], [4, None]]


@pytest.mark.parametrize("wrong", ["1", 1j, np.array(["1"], dtype=object), np.array([1], dtype="M8[s]")])
def test_what_is_no_real_number_is_refused(wrong):
    with pytest.raises(TypeError):
        LINE(wrong, 1)


def test_threads_and_pieces_do_not_change_the_bits():
    a, formula = RANDOM.random(500_000), impel.Formula("sin(a) * exp(a)")
    wanted = formula(a, threads=1)
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(formula, [a, np.repeat(a, 2)[::2]] * 4):
            assert_array_equal(result, wanted)
    exact = impel.Formula("sin(a) * exp(a)", exact=True)
    assert exact(a[:1000]).tolist() == [exact(item) for item in a[:1000]]


def large_sum(_):
    return impel.evaluate("sin(a)", a=np.ones(2_000_000)).sum()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_process_does_not_wait_for_the_threads_of_its_parent():
    wanted = large_sum(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(large_sum, [0]).get(60) == wanted


def test_evaluate_keeps_a_bounded_cache():
    assert impel.evaluate("e * 2", e=4) == 8
    for number in range(300):
        assert impel.evaluate(f"a + {number}", a=1) == number + 1
    assert _formula._compiled.cache_info().currsize == 256


def test_an_error_marks_the_source():
    with pytest.raises(impel.Error, match=r"1 \| speed \* tme\n +\| +\^\^\^") as caught:
        impel.Formula("speed * tme", ["speed", "time"])
    error = caught.value
    assert (error.kind, error.line, error.column, error.hint) == ("name", 1, 9, "did you mean `time`?")
    with pytest.raises(TypeError, match="takes 2 arguments"):
        LINE(1)
    with pytest.raises(impel.Error, match="no option `engin`"):
        impel.Formula("1", engin="jit")


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [int, float])
def test_an_error_names_its_row(order, dtype):
    indices = np.ones((400, 500), dtype, order)
    indices[300, 7] = 9
    with pytest.raises(impel.Error, match="index 150007$"):
        impel.Formula("{5, 6}[i]")(indices)


def test_warnings_point_at_the_caller():
    with pytest.warns(impel.SourceWarning, match=r"-x\^2") as caught:
        assert impel.Formula("-x^2")(3) == impel.evaluate("-x^2", x=3) == impel.Model("x = 3; y = -x^2")["y"] == 9
    assert [warning.filename for warning in caught] == [__file__] * 3
    assert impel.evaluate("-x^2", x=3, precedence="math") == -9
