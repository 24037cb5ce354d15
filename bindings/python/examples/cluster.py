"""A parameter sweep and a chunked array on a Dask cluster. Needs `pip install "dask[array,distributed]"`."""

import dask.array as da
import impel
import numpy as np
from dask.distributed import Client, Future, LocalCluster

# A drug binds to its receptor within a second, and is cleared over hours, which makes the model stiff. A new dose comes
# whenever too few receptors are occupied.
DOSING = """
clearance = 0.2; dose = 10
free = dose; bound = 0; doses = 1
binding = 1e5 * (free * (1 - bound) - bound)
der(free) = -binding - clearance * free
der(bound) = binding
when bound < 0.5 { free := free + dose; doses := doses + 1 }
"""


def doses_in_a_week(model: impel.Model, clearance: float) -> int:
    run = model.simulate(at=[7 * 24], parameters={"clearance": clearance})
    return int(run["doses"][-1])


def sweep(client: Client, model: impel.Model, clearances: list[float]) -> list[Future]:
    return [client.submit(doses_in_a_week, model, clearance) for clearance in clearances]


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
        clearances = np.linspace(0.05, 0.8, 16).tolist()
        counts = client.gather(sweep(client, impel.Model(DOSING), clearances))
        for clearance, count in zip(clearances, counts, strict=True):
            print(f"{clearance:.2f} {'#' * count}")

        x = da.linspace(-5, 5, 20_000_001, chunks=1_000_000)
        bell = over_chunks(impel.Formula("exp(-(x^2) / 2) / sqrt(2 * pi)"), x)
        print(f"the area under the bell curve is {bell.mean().compute() * 10:.5f}")


if __name__ == "__main__":
    main()
