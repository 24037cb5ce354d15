"""A parameter sweep and a chunked array on a Dask cluster. Needs `pip install "dask[array,distributed]"`."""

import dask.array as da
import impel
import numpy as np
from dask.distributed import Client, Future, LocalCluster

OSCILLATOR = """
damping = 0.2; frequency = 1
x = 0; v = 0
der(x) = v
der(v) = cos(frequency * time) - damping * v - x - x^3 / 10
"""


def amplitude(model: impel.Model, frequency: float) -> float:
    """How far the oscillator swings once it has settled."""
    run = model.simulate(200, 0.001, ["x"], every=10, parameters={"frequency": frequency})
    return float(np.abs(run["x"][run["time"] > 150]).max())


def sweep(client: Client, model: impel.Model, frequencies: list[float]) -> list[Future]:
    return [client.submit(amplitude, model, frequency) for frequency in frequencies]


def over_chunks(formula: impel.Formula, *arrays: da.Array) -> da.Array:
    # Dask has its own threads, so each call keeps to one.
    return da.map_blocks(formula, *arrays, threads=1, dtype=np.float64)


def local_cluster() -> LocalCluster:
    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
    )


def main() -> None:
    with local_cluster() as cluster, Client(cluster) as client:
        frequencies = np.linspace(0.5, 2, 16).tolist()
        amplitudes = client.gather(sweep(client, impel.Model(OSCILLATOR), frequencies))
        for frequency, swing in zip(frequencies, amplitudes, strict=True):
            print(f"{frequency:.1f} {'#' * round(10 * swing)}")

        x = da.linspace(-5, 5, 20_000_001, chunks=1_000_000)
        bell = over_chunks(impel.Formula("exp(-(x^2) / 2) / sqrt(2 * pi)"), x)
        print(f"the area under the bell curve is {bell.mean().compute() * 10:.5f}")


if __name__ == "__main__":
    main()
