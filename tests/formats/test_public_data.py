"""The public benchmark files against their index."""

import csv
import re

import numpy as np
import pytest
from scipy.sparse.csgraph import structural_rank

import pyomo_auction as pa


def entries(data, folder):
    with open(data / "index.csv") as index:
        rows = [row for row in csv.DictReader(index) if row["file"].startswith(folder)]
    assert rows
    return [(data / row["file"], row["published"] or row["recomputed"]) for row in rows]


@pytest.mark.parametrize("folder", ["orlib_assign", "dimacs_min", "dimacs_max"])
def test_optima(data, folder):
    for path, value in entries(data, folder):
        assert pa.solve(pa.read(path)).objective == int(value), path


def test_the_maximum_weight_matching(data):
    problem = pa.read(data / "dimacs_asn/glpk_sample.asn", maximize=True, unassigned_cost=0)
    assert pa.solve(problem).objective == 180


def test_the_shortest_path(data):
    assert pa.solve(pa.read(data / "dimacs_gr/rome99.gr")).objective == 30305


def test_structural_ranks(data):
    for path, value in entries(data, "matrix_market"):
        matrix = pa.read(path).cost.copy()
        matrix.eliminate_zeros()
        assert structural_rank(matrix) == int(value.split()[-1]), path


@pytest.mark.parametrize("folder", ["cats", "lau_goh", "delorme"])
def test_auctions_have_the_size_in_their_names(data, folder):
    for path, _ in entries(data, folder):
        problem = pa.read(path)
        assert isinstance(problem, pa.Packing) and problem.edges >= len(problem.price) > 0
        if named := re.search(r"(?:_b|pb_|-\d+-)(\d+)", path.name):
            assert 1 <= len(problem.price) / int(named[1]) <= 1.06, path


def test_small_set_packing_optima(data):
    for path, value in entries(data, "delorme"):
        if re.match("didactic|pb_100rnd0[357]", path.name):
            assert pa.solve(pa.read(path)).objective == int(value), path


def test_images_read_as_matrices(data):
    for path, _ in entries(data, "dotmark"):
        assert np.array_equal(pa.read(path).cost, np.loadtxt(path, delimiter=",")), path
