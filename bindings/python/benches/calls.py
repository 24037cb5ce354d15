"""The fixed costs of calls, beside plain Python, NumPy and SymPy.

Prints a Markdown table, and fails if answers disagree. Needs `pip install sympy`.
"""

import math
import time
import timeit
from typing import Any

import impel
import numpy as np
import sympy
from sympy.core.cache import clear_cache

SAMPLES = 40
SAMPLE_SECONDS = 0.004
LINKS = 10


def show(work: str, times: dict[str, float]) -> None:
    first = next(iter(times.values()))
    for index, (engine, seconds) in enumerate(times.items()):
        unit, scale = ("ns", 1e9) if seconds < 1e-6 else ("µs", 1e6) if seconds < 1e-3 else ("ms", 1e3)
        share = seconds / first
        ratio = "" if index == 0 else f"{share:.2f}x" if share >= 0.1 else f"{share:.2%}"
        print(f"| {'' if index else work} | {engine} | {seconds * scale:.1f} {unit} | {ratio} |", flush=True)


def race(work: str, statements: dict[str, str], **scope: Any) -> None:
    """Times some statements in turns, each of which leaves its answer in `y`."""
    answers = []
    for statement in statements.values():
        exec(statement, scope)
        answers.append(np.asarray(scope["y"], float))
    if not all(np.allclose(answer, answers[0], rtol=1e-9) for answer in answers):
        raise SystemExit(f"the answers for {work} disagree")
    timers = {engine: timeit.Timer(statement, globals=scope) for engine, statement in statements.items()}
    counts = {engine: math.ceil(SAMPLE_SECONDS / timer.timeit(200) * 200) for engine, timer in timers.items()}
    best = dict.fromkeys(timers, math.inf)
    for _ in range(SAMPLES):
        for engine, timer in timers.items():
            best[engine] = min(best[engine], timer.timeit(counts[engine]) / counts[engine])
    show(work, best)


def formulas() -> None:
    sin = math.sin
    scope = {
        "plain": lambda a, b: a * sin(b) + 1,
        "in_numpy": lambda a, b: a * np.sin(b) + 1,
        "f": impel.Formula("a * sin(b) + 1"),
        "model": impel.Model("a = 1; b = 0; x = a * sin(b) + 1"),
    }
    statements = {
        "a lambda": "y = plain(1.0, 2.0)",
        "Impel": "y = f(1.0, 2.0)",
        "Impel, setting and reading a model": "model['b'] = 2.0; y = model['x']",
    }
    race("`a * sin(b) + 1` on two floats", statements, **scope)
    for rows in (10, 1000):
        a, b = np.random.default_rng(1).uniform(1, 2, (2, rows))
        statements = {"NumPy": "y = in_numpy(a, b)", "Impel": "y = f(a, b)"}
        race(f"the same on arrays of {rows:,}", statements, a=a, b=b, **scope)


def rates() -> None:
    def lorenz(time: float, states: Any) -> Any:
        x, y, z = states
        return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])

    def ring(time: float, u: Any) -> Any:
        return np.roll(u, 1) - 2 * u + np.roll(u, -1) + u * (1 - u)

    models = {
        "Lorenz": (
            lorenz,
            "x = 1; y = 2; z = 3; der(x) = 10 * (y - x); der(y) = x * (28 - z) - y; der(z) = x * y - 8 / 3 * z",
        ),
        "a ring of 1,000 cells": (
            ring,
            "n = 1000; u = sin(1..n)\n"
            "der(u) = {u[mod(i - 2, n) + 1] - 2 * u[i] + u[mod(i, n) + 1] + u[i] * (1 - u[i]) for i in 1..n}",
        ),
    }
    for name, (function, text) in models.items():
        system = impel.Model(text).system()
        statements = {"NumPy": "y = function(0.0, start)", "Impel": "y = system.rates(0.0, start)"}
        race(f"the rates of {name}", statements, function=function, system=system, start=system.start)


def pendulum() -> tuple[list[Any], Any]:
    """The symbols of a pendulum of several links, and its mass matrix with its forces as a last column."""
    angles, speeds, masses, lengths = (sympy.symbols(f"{name}:{LINKS}") for name in ("q", "u", "m", "l"))
    x = y = energy = height = sympy.S.Zero
    for angle, mass, length in zip(angles, masses, lengths, strict=True):
        x, y = x + length * sympy.sin(angle), y - length * sympy.cos(angle)
        velocity = sympy.Matrix([x, y]).jacobian(angles) * sympy.Matrix(speeds)
        energy, height = energy + mass * velocity.dot(velocity) / 2, height + mass * y
    momenta = sympy.Matrix([energy]).jacobian(speeds).T
    forces = sympy.Matrix([energy - 9.81 * height]).jacobian(angles).T - momenta.jacobian(angles) * sympy.Matrix(speeds)
    return [*angles, *speeds, *masses, *lengths], momenta.jacobian(speeds).row_join(forces)


def lambdified() -> None:
    symbols, matrix = pendulum()
    builders = {
        "SymPy": lambda: sympy.lambdify(symbols, matrix),
        "SymPy, with `cse` and `math`": lambda: sympy.lambdify(symbols, matrix, ["math", "numpy"], cse=True),
        "Impel": lambda: impel.lambdify(symbols, matrix, engine="jit"),
    }
    functions, times = [], {}
    for engine, build in builders.items():
        clear_cache()
        start = time.perf_counter()
        functions.append(build())
        times[engine] = time.perf_counter() - start
    show(f"`lambdify` of a pendulum of {LINKS} links", times)
    values = np.random.default_rng(1).uniform(1, 2, len(symbols)).tolist()
    statements = {engine: f"y = functions[{index}](*values)" for index, engine in enumerate(builders)}
    race("the same, a call", statements, functions=functions, values=values)


def main() -> None:
    print("| work | engine | cost | against the first |\n|---|---|--:|--:|")
    formulas()
    rates()
    lambdified()


if __name__ == "__main__":
    main()
