import numpy as np

from mpi_backend.team.agreement import _digest


def test_the_digest_tells_apart_matrices_that_are_nearly_alike():
    cost = np.random.default_rng(0).random((13, 11))
    variants = [cost, -cost, cost[::-1].copy(), cost[:, ::-1].copy(), cost.reshape(11, 13)]
    for k in range(cost.size):
        for change in (np.negative, lambda value: np.nextafter(value, 2)):
            variants.append(cost.copy())
            variants[-1].flat[k] = change(cost.flat[k])
    assert len({_digest(variant) for variant in variants}) == len(variants)
    assert _digest(cost) == _digest(cost.copy())
