import numpy as np
import pytest
from builders import tandem
from scipy import sparse

import qnet
from qnet.model.linear import solve_balance

SIZE = 900


def random_graph(kept):
    sources = np.repeat(np.arange(SIZE), 4)
    targets = np.random.default_rng(1).integers(SIZE, size=len(sources))
    return sparse.csr_array((np.full(len(sources), kept / 4), (targets, sources)), shape=(SIZE, SIZE))


def mesh():
    line = sparse.eye_array(30, k=1) + sparse.eye_array(30, k=-1)
    return sparse.kronsum(line, line) / 4


@pytest.mark.parametrize(
    "transfer",
    [
        random_graph(0.9),
        random_graph(1 - 1e-7),
        sparse.eye_array(SIZE, k=-1),
        sparse.eye_array(SIZE, k=-1) + (1 - 1e-7) * sparse.eye_array(SIZE, k=SIZE - 1),
        (sparse.eye_array(SIZE, k=-1) + sparse.eye_array(SIZE, k=1)) / 2,
        mesh(),
    ],
    ids=["random", "near-closed random", "chain", "near-closed ring", "two-way chain", "mesh"],
)
def test_sparse_solution_matches_a_dense_one(transfer):
    source = np.eye(SIZE)[0]
    expected = np.linalg.solve(np.eye(SIZE) - transfer.toarray(), source)
    assert solve_balance(transfer, source) == pytest.approx(expected, rel=1e-6)


def test_flow_along_an_overloaded_chain_is_the_least_capacity_so_far():
    limits = [0.1, *np.linspace(0.9, 0.2, 12), 0.05, 1]
    result = qnet.analyze(tandem(1, *({"service": 1 / limit} for limit in limits)))
    assert [row.throughput for row in result.stations.values()] == pytest.approx(np.minimum.accumulate(limits))
