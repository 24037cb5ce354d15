"""Compares `lambdify` with SymPy's own values."""

import inspect
import pickle
import random

import impel
import numpy as np
import pytest
import sympy as s
from sympy.codegen import cfunctions

x, y, z = s.symbols("x y z", real=True)

ONE_OPERAND = [
    *(s.sin, s.cos, s.tan, s.cot, s.sec, s.csc, s.asin, s.acos, s.atan, s.acot, s.asec, s.acsc, s.sinc),
    *(s.sinh, s.cosh, s.tanh, s.coth, s.sech, s.csch, s.asinh, s.acosh, s.atanh, s.acoth, s.asech, s.acsch),
    *(s.exp, s.log, s.sqrt, s.cbrt, s.erf, s.erfc, s.gamma, s.loggamma, s.factorial, s.Abs, s.sign),
    *(s.floor, s.ceiling, s.frac, s.Heaviside, cfunctions.expm1, cfunctions.log1p, cfunctions.log10, cfunctions.exp2),
    *(lambda a: -(a**2), lambda a: a**-3, lambda a: 2 / s.sqrt(a), lambda a: a ** s.Rational(3, 2), lambda a: 2**-a),
]
TWO_OPERANDS = [
    *(s.Min, s.Max, s.Mod, s.atan2, s.beta, cfunctions.hypot, s.Pow, s.log),
    *[s.Add, s.Mul, lambda a, b: a - b, lambda a, b: a / b] * 4,
    lambda a, b: s.Piecewise((a, x < y), (b, (y >= z) & ~(x > 1) | s.Eq(z, 0)), (a * b, True)),
    lambda a, b: s.Piecewise((a, s.Xor(x > 0, y > 0, z > 0)), (b, s.Implies(x > y, z <= 0))),
]
CONSTANTS = [s.pi, s.E, s.EulerGamma, s.GoldenRatio, s.Rational(-2, 7), s.Float(1.3), s.Integer(3)]


def expression(choose, depth):
    if depth == 0:
        return choose([x, y, z] * 5 + CONSTANTS)
    if choose([True, False]):
        return choose(ONE_OPERAND)(expression(choose, depth - 1))
    return choose(TWO_OPERANDS)(expression(choose, depth - 1), expression(choose, choose(range(depth))))


def exact(formula, values):
    """SymPy's value, or `None` unless it and that of each part is real and of a moderate size."""
    if isinstance(formula, s.Piecewise):
        at = dict(zip((x, y, z), values, strict=True))
        return next((exact(value, values) for value, condition in formula.args if condition.subs(at)), None)
    if formula.is_Symbol:
        return values[(x, y, z).index(formula)]
    operands = [exact(operand, values) for operand in formula.args]
    if None in operands:
        return None
    value = (formula.func(*operands) if operands else formula).evalf(30)
    return value if value.is_real and (value.is_zero or 1e-4 < abs(value) < 1e4) else None


def test_random_expressions_have_the_values_of_sympy():
    generator, compared = random.Random(1), 0
    for _ in range(400):
        try:
            formula = expression(generator.choice, generator.randint(1, 3))
        except (TypeError, ValueError, ZeroDivisionError):
            continue
        if formula.has(s.I, s.zoo, s.nan):
            continue
        points = [[generator.uniform(-2, 3) for _ in range(3)] for _ in range(3)]
        function = impel.lambdify([x, y, z], formula)
        for point, in_array in zip(points, function(*np.transpose(points)), strict=True):
            wanted = exact(formula, [s.Float(value, 30) for value in point])
            if wanted is not None:
                assert function(*point) == in_array == pytest.approx(float(wanted), rel=1e-8, abs=1e-10), (
                    formula,
                    point,
                )
                compared += 1
    assert compared > 600


@pytest.mark.parametrize(
    "formula, at, wanted",
    [
        (s.Mod(x, 3), -1, 2),
        (s.Mod(x, -3), 1, -2),
        (s.frac(x), -1.25, 0.75),
        (s.Heaviside(x), 0, 0.5),
        (s.Heaviside(x, 1), 0, 1),
        (s.sinc(x), 0, 1),
        (s.Piecewise((1, x > 0)), -1, np.nan),
        (s.Min(x, s.oo) + s.Max(-s.oo, 1), 2, 3),
        (s.Piecewise((-s.oo, x < 0), (s.nan, True)), -1, -np.inf),
        (x * s.Rational(10**400, 3 * 10**399 + 1), 3, 10),
        (x > 1, 2, True),
        (7, 0, 7),
    ],
)
def test_the_edges_have_the_meaning_of_sympy(formula, at, wanted):
    np.testing.assert_equal(impel.lambdify(x, formula)(at), wanted)


def test_lists_and_matrices_keep_their_form():
    function = impel.lambdify([x, y], [x + y, (x > y, [1]), s.Matrix([[x, 0], [y, 1]])])
    total, inner, matrix = function(2, y=3)
    assert (total, inner, matrix.tolist()) == (5, (False, [1]), [[2, 0], [3, 1]])
    assert function(np.arange(5), 3)[2].shape == (2, 2, 5)
    assert str(inspect.signature(function)) == "(x, y)"
    column = pickle.loads(pickle.dumps(impel.lambdify([x, y], s.Matrix([x, y]).jacobian([x]) * y)))
    assert column(1, 2).tolist() == [[2], [0]]


def test_any_symbols_can_be_arguments():
    t, q, table = s.Symbol("t"), s.Function("q"), s.IndexedBase("a")
    odd = [s.Symbol("e"), s.Symbol("pi"), s.Symbol("_t0"), s.Symbol(r"\alpha`{0}"), s.Dummy("d"), s.Dummy("d")]
    odd += [s.Symbol("if"), s.Symbol("sin"), q(t), q(t).diff(t), table[0]]
    shared = s.sin(sum(index * symbol for index, symbol in enumerate(odd, 1)))
    values = np.linspace(1, 2, len(odd))
    wanted = np.sin(values @ np.arange(1, len(odd) + 1))
    assert impel.lambdify(odd, shared**2 + shared * s.pi + s.E)(*values) == pytest.approx(
        wanted**2 + wanted * np.pi + np.e
    )

    rates = impel.lambdify([t, [x, y]], [y, -x * t])
    assert rates(2, np.array([3, 4])) == [4, -6]
    with pytest.raises(TypeError, match="2 items, not 3"):
        rates(2, [1, 2, 3])
    assert impel.lambdify(s.Symbol("c"), s.Piecewise((1, s.Symbol("c")), (2, True)))(False) == 2


def test_shared_parts_stay_shared_and_depth_is_no_limit():
    formula, wanted = x, 0.5
    for _ in range(2000):
        formula = s.Add(s.sin(formula, evaluate=False), s.cos(formula, evaluate=False), evaluate=False)
        hash(formula)
        wanted = np.sin(wanted) + np.cos(wanted)
    function = impel.lambdify(x, formula)
    assert function(0.5) == pytest.approx(wanted) and len(function.text) < 100 * 2000


@pytest.mark.parametrize(
    "formula, words",
    [
        (s.besselj(0, x), "`besselj`"),
        (s.Function("sin")(x), "`sin`"),
        (s.Integral(x, x), "doit"),
        (x + s.I, "only real"),
        (x + y, "`y`, which is not among"),
    ],
)
def test_what_it_cannot_take_is_named(formula, words):
    with pytest.raises(ValueError, match=words):
        impel.lambdify(x, formula)


def test_the_habits_of_sympys_own_function():
    assert impel.lambdify("u, v", s.sympify("u - v"), "numpy", cse=True)(3, 1) == 2
    assert impel.lambdify([[x, [y, z]]], x + 10 * y + 100 * z)([1, (2, 3)]) == 321
    m, a = s.MatrixSymbol("m", 2, 2), s.IndexedBase("a")
    assert impel.lambdify([m, a], m[0, 1] * a[2] + a[0])(np.array([[1, 2], [3, 4]]), [5, 6, 7, 8]) == 19
    assert impel.lambdify([x, y], s.Piecewise((x > 0, y > 0), (x < -1, True), evaluate=False))(-2, -1) is True
    masked = impel.lambdify([x], s.Matrix([x, 1]))(np.ma.array([1, 2], mask=[False, True]))
    assert masked.tolist() == [[[1, None]], [[1, None]]]
    with pytest.raises(TypeError, match="functions of your own"):
        impel.lambdify([x], s.sin(x), [{"sin": np.cos}, "numpy"])


@pytest.mark.parametrize("pair", [(1e10, 0.5), (3, 1e15), (30, 0.1), (200, 300), (-200.5, 0.25), (50, -2.5), (2, 3)])
def test_beta_keeps_its_digits(pair):
    expected = float(s.beta(*(s.Float(own, 50) for own in pair)).evalf(50))
    assert impel.lambdify([x, y], s.beta(x, y))(*pair) == pytest.approx(expected, rel=1e-12, abs=0)
