import dask.array as da
import impel
import numpy as np
import pytest
from cluster import DOSING, doses_in_a_week, local_cluster, over_chunks, sweep
from dask.distributed import Client, wait


@pytest.fixture
def client():
    with local_cluster() as cluster, Client(cluster) as client:
        yield client


def stop_midway(client, futures):
    """Ends a worker that holds results, with no chance to hand them over."""
    done = wait(futures, return_when="FIRST_COMPLETED").done
    address = next(iter(client.who_has(list(done)).values()))[0]
    nanny = next(nanny for nanny in client.cluster.workers.values() if nanny.worker_address == address)
    client.sync(nanny.process.process.kill)


def times_built():
    return impel._pickles._built.cache_info().misses


@pytest.mark.parametrize("is_stopped", [False, True])
def test_a_cluster_gives_the_bits_of_a_local_run(client, is_stopped):
    model, clearances = impel.Model(DOSING), np.linspace(0.5, 2, 40).tolist()
    formula, x = impel.Formula("sin(x) * exp(-x) + x^2.5"), da.linspace(0, 9, 2_000_003, chunks=50_001)
    futures = sweep(client, model, clearances)
    chunks = client.persist(over_chunks(formula, x))
    if is_stopped:
        stop_midway(client, futures)
    assert client.gather(futures) == [doses_in_a_week(model, clearance) for clearance in clearances]
    assert chunks.compute().tobytes() == formula(x.compute()).tobytes()
    assert 0 < max(client.run(times_built).values()) <= 2
