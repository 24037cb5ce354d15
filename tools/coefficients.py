"""Writes the constants, polynomials and tables of Impel's elementary functions.

    pip install mpmath
    python tools/coefficients.py > src/math/coefficients.rs

Everything is computed with 60 digits and then rounded. Each polynomial interpolates its function at
the Chebyshev nodes of its interval, which comes within a few percent of the best possible error.
"""

import struct
from collections.abc import Callable, Sequence

import mpmath
from mpmath import mpf

mpmath.mp.dps = 60

# A column of 16 rows fits into two registers of AVX-512, where one instruction looks up eight numbers.
EXP_STEPS = 16
HALF_TURN_STEPS = 16
LOG_INTERVALS = 128

# The logarithm's intervals start here, near sqrt(1/2), so that 1 lies well inside one of them.
LOG_START = 0x3FE6955500000000


def bits_of(number: float) -> int:
    return int.from_bytes(struct.pack(">d", number), "big")


def from_bits(bits: int) -> float:
    return float(struct.unpack(">d", bits.to_bytes(8, "big"))[0])


def to_multiple(value: mpf, exponent: int) -> float:
    """Rounds to a multiple of 2^exponent."""
    return float(mpmath.ldexp(mpmath.nint(mpmath.ldexp(value, -exponent)), exponent))


def split(value: mpf, *exponents: int | None) -> list[float]:
    """Returns parts that add up to `value`: one for each exponent, and one for the rest.

    A part is a multiple of 2^exponent, or has all 53 bits where the exponent is None.
    """
    parts = []
    for exponent in (*exponents, None):
        parts.append(float(value) if exponent is None else to_multiple(value, exponent))
        value -= parts[-1]
    return parts


def comment(text: str) -> None:
    print(f"\n/// {text}")


def array(name: str, doc: str, numbers: Sequence[float]) -> None:
    comment(doc)
    print(f"pub const {name}: [f64; {len(numbers)}] = [")
    for number in numbers:
        print(f"    {number!r},")
    print("];")


def polynomial(name: str, doc: str, term: Callable[[int], mpf], ends: Sequence[float], count: int) -> None:
    """Fits `count` coefficients to the power series whose coefficient of x^n is `term(n)`."""

    def series(x: mpf) -> mpf:
        return sum(term(n) * x**n for n in range(40))

    fitted = mpmath.chebyfit(series, ends, count)
    array(name, doc, [float(coefficient) for coefficient in reversed(fitted)])


def table(name: str, doc: str, length: int, rows: Sequence[Sequence[int]]) -> None:
    comment(doc)
    print(f"pub static {name}: Table<{len(rows[0])}, {length}> = Table::from_bits(&[")
    for row in rows:
        print("    [" + ", ".join(f"{bits:#018x}" for bits in row) + "],")
    print("]);")


def row_of(numbers: Sequence[float]) -> list[int]:
    return [bits_of(number) for number in numbers]


def exponential() -> None:
    step = mpmath.ln2 / EXP_STEPS
    array("EXP_STEP", "`ln(2) / 16`, in two parts.", split(step, None))
    reach = float(step / 2) * 1.001

    def term(n: int) -> mpf:
        return 1 / mpmath.factorial(n + 2)

    polynomial("EXP", "`(exp(r) - 1 - r) / r^2` within half a step of 0.", term, [-reach, reach], 6)
    rows = []
    for index in range(EXP_STEPS):
        exact = mpmath.exp(index * step)
        rounded = float(exact)
        rows.append([bits_of(rounded) - (index << 48), bits_of(float(exact / rounded - 1))])
    doc = "The bits of `2^(i / 16)` less `i << 48`, and the relative error of that power."
    table("POWERS_OF_TWO", doc, EXP_STEPS, rows)


def logarithm() -> None:
    comment("The bits of the number at which the first interval of [`LOGARITHMS`] starts.")
    print(f"pub const LOG_START: u64 = {LOG_START:#018x};")
    array("LN_2", "`ln(2)`, in two parts. The first is a multiple of 2^-42.", split(+mpmath.ln2, -42))
    array("LOG2_E", "`1 / ln(2)`, in two parts.", split(1 / mpmath.ln2, None))
    array("LOG10_E", "`1 / ln(10)`, in two parts.", split(1 / mpmath.ln10, None))
    rows = []
    reach = 0.0
    for index in range(LOG_INTERVALS):
        low, high = (mpf(from_bits(LOG_START + (end << 45))) for end in (index, index + 1))
        # With so few bits in the inverse, `z * inverse - 1` is exact for every z in the interval.
        inverse = 1.0 if low < 1 < high else to_multiple(2 / (low + high), -7 if high < 1 else -8)
        reach = max(reach, *(float(abs(end * inverse - 1)) for end in (low, high)))
        rows.append(row_of([inverse, *split(-mpmath.log(inverse), -42), 0.0]))
    assert reach < 2**-7
    ends = [-reach, reach]
    polynomial("LOG", "`(log(1 + r) - r) / r^2` on one interval.", lambda n: mpf(-1) ** (n + 1) / (n + 2), ends, 6)
    polynomial("LOG_TAIL", "`(log(1 + r) - r + r^2 / 2) / r^3`.", lambda n: mpf(-1) ** n / (n + 3), ends, 6)
    doc = "For each interval: about the inverse of its middle, and `-log` of that in two parts."
    table("LOGARITHMS", doc, LOG_INTERVALS, rows)


def sine() -> None:
    step = mpmath.pi / HALF_TURN_STEPS
    array("ANGLE_STEP", "`pi / 16`, in three parts.", split(step, None, None))
    array("SHORT_ANGLE_STEP", "The same, with only 26 bits in the second part.", split(step, None, -82))
    ends = [0.0, (float(step / 2) * 1.02) ** 2]

    def tangent_term(n: int) -> mpf:
        order = 2 * n + 4
        return 2**order * (2**order - 1) * abs(mpmath.bernoulli(order)) / mpmath.factorial(order)

    def alternating(first: int) -> Callable[[int], mpf]:
        return lambda n: mpf(-1) ** (n + 1) / mpmath.factorial(2 * n + first)

    polynomial("SIN", "`(sin(r) - r) / r^3` in powers of `r^2`, within half a step of 0.", alternating(3), ends, 4)
    polynomial("COS", "`(cos(r) - 1) / r^2` in the same way.", alternating(2), ends, 4)
    polynomial("TAN", "`(tan(r) - r) / r^3` in the same way.", tangent_term, ends, 6)
    turns = [mpf(index) / HALF_TURN_STEPS for index in range(HALF_TURN_STEPS)]
    rows = [row_of([*split(mpmath.sinpi(turn), None), *split(mpmath.cospi(turn), None)]) for turn in turns]
    table("SINES", "The sine and the cosine of each step of a half turn, in two parts each.", HALF_TURN_STEPS, rows)


def arctangent() -> None:
    array("PI", "`pi`, in two parts.", split(+mpmath.pi, None))
    doc = "`(atan(t) - t) / t^3` in powers of `t^2`, up to `t = 1 / 32`."
    polynomial("ATAN", doc, lambda n: mpf(-1) ** (n + 1) / (2 * n + 3), [0.0, 1.001 / 32**2], 4)
    knots = [0.0] + [from_bits(bits) for bits in range(bits_of(1 / 32), bits_of(32) + 1, 1 << 48)]
    # The first part is a multiple of 2^-51, so that its difference from pi is exact.
    rows = [row_of(split(mpmath.atan(knot), -51)) for knot in knots]
    doc = "The arctangents of 0 and of the numbers of five bits from 1/32 to 32, in two parts."
    table("ARCTANGENTS", doc, 256, rows)


def error_function() -> None:
    rows = []
    for knot in (mpf(index) / 32 for index in range(6 * 32 + 1)):
        derivative = 2 / mpmath.sqrt(mpmath.pi) * mpmath.exp(-(knot**2))
        rows.append(row_of([*split(mpmath.erf(knot), None), *split(derivative, None)]))
    doc = "`erf` and its derivative at each multiple of 1/32 up to 6, in two parts each."
    table("ERROR_FUNCTION", doc, 256, rows)


def main() -> None:
    print("//! Written by `tools/coefficients.py`, which says how. Do not edit this file.")
    print("//!\n//! Polynomials have their constant term first.")
    print("#![allow(clippy::approx_constant, clippy::excessive_precision)]")
    print("\nuse super::lanes::Table;")
    exponential()
    logarithm()
    sine()
    arctangent()
    error_function()


if __name__ == "__main__":
    main()
