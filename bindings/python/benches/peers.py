"""Impel beside numexpr, NumPy and Numba on a million rows. Prints a Markdown table, and fails if answers disagree.

Takes files of expressions, as `benches/peers` does. Needs `pip install numexpr numba`.
"""

import argparse
import math
import re
import time
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean

import impel
import numba
import numexpr
import numpy as np
from numpy.typing import NDArray

ROWS = 1_000_000
SAMPLES = 3
NAMES = {"pi": math.pi, "e": math.e}
FUNCTIONS = {name: getattr(np, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "abs")}

Array = NDArray[np.float64]
Job = Callable[[], Array]


def read(path: Path) -> tuple[dict[str, Array], list[str]]:
    random, columns, texts = np.random.default_rng(1), {}, []
    for line in path.read_text(encoding="utf-8-sig").splitlines():
        if line.startswith("#") and "=" in line:
            name, value = line[1:].split("=")
            columns[name.strip()] = float(value) * random.uniform(1, 1.01, ROWS)
        elif line.strip() and not line.startswith("#"):
            texts.append(line.split("\t")[-1])
    return columns, texts


def timed(job: Job) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def contenders(text: str, columns: dict[str, Array], with_numba: bool) -> dict[str, Job]:
    """Each compiles at its first call. All but NumPy write to an array that exists."""
    out, python, arguments = np.empty(ROWS), text.replace("^", "**"), list(columns.values())
    scope = {**FUNCTIONS, **NAMES, **columns}
    # Constants are written out, so that numexpr can fold them.
    folded = re.sub(r"\b(pi|e)\b", lambda name: repr(NAMES[name[0]]), python)
    code = compile(python, "", "eval")
    jobs: dict[str, Job] = {"NumPy": lambda: eval(code, scope)}

    def in_numexpr(threads: int) -> Array:
        if numexpr.get_num_threads() != threads:
            numexpr.set_num_threads(threads)
        return numexpr.evaluate(folded, columns, out=out)

    for threads in (1, 2):
        jobs[f"Impel {threads}"] = lambda n=threads: impel.evaluate(
            text, out=out, threads=n, precedence="math", **columns
        )
        jobs[f"numexpr {threads}"] = lambda n=threads: in_numexpr(n)
        if with_numba:
            loop = numba_loop(python, list(columns), threads)
            jobs[f"Numba {threads}"] = lambda loop=loop: loop(out, *arguments)
    return jobs


def numba_loop(python: str, names: list[str], threads: int) -> Callable[..., Array]:
    rows = "; ".join(f"{name} = all_{name}[row]" for name in names)
    source = f"""def loop(out, {", ".join(f"all_{name}" for name in names)}):
        for row in prange(len(out)): {rows}; out[row] = {python}
        return out"""
    scope = {**FUNCTIONS, **NAMES, "prange": numba.prange}
    exec(source, scope)
    return numba.njit(parallel=threads > 1, error_model="numpy")(scope["loop"])


def measure(text: str, columns: dict[str, Array], with_numba: bool) -> dict[str, tuple[float, float]]:
    """For each engine, the time of its first answer and its best after that."""
    jobs, times = contenders(text, columns, with_numba), {}
    wanted = jobs["NumPy"]()[::100]
    for name, job in jobs.items():
        times[name] = (timed(job), min(timed(job) for _ in range(SAMPLES)))
        # Nested tangents magnify the last bit without bound in a few rows.
        agreeing = np.isclose(job()[::100], wanted, rtol=1e-6, atol=1e-9, equal_nan=True).mean()
        if agreeing < 0.9:
            raise SystemExit(f"{name} agrees with NumPy in only {agreeing:.1%} of the rows of {text}")
    return times


def report(work: str, results: list[dict[str, tuple[float, float]]], column: int, names: list[str]) -> None:
    means = [geometric_mean(times[name][column] for times in results) for name in names]
    for index, (name, mean) in enumerate(zip(names, means, strict=True)):
        ratio = f"{mean / means[0]:.2f}x" if index else ""
        print(f"| {'' if index else work} | {name.split()[0]} | {mean * 1e3:.2f} ms | {ratio} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument(
        "--most", type=int, default=1000, help="use at most so many expressions of a file, evenly spread"
    )
    arguments = parser.parse_args()
    numba.set_num_threads(2)
    np.seterr(all="ignore")
    print("| work | engine | cost | against the first |\n|---|---|--:|--:|")
    for path in arguments.files:
        columns, texts = read(path)
        used = {text: {name: columns[name] for name in columns if re.search(rf"\b{name}\b", text)} for text in texts}
        texts = [text for text in texts if used[text]]
        texts = texts[:: math.ceil(len(texts) / arguments.most)]
        # Numba takes about a second for each, so it gets twelve.
        step = math.ceil(len(texts) / 12)
        results = [measure(text, used[text], index % step == 0) for index, text in enumerate(texts)]
        for threads, words in ((1, "one thread"), (2, "two threads")):
            report(f"`{path.name}`, {words}", results, 1, [f"Impel {threads}", f"numexpr {threads}", "NumPy"])
            report("twelve of them", results[::step], 1, [f"Impel {threads}", f"Numba {threads}"])
        report("the twelve, to the first answer", results[::step], 0, ["Impel 1", "numexpr 1", "NumPy", "Numba 1"])


if __name__ == "__main__":
    main()
