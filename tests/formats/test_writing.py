import numpy as np
import pandas as pd
import pytest
import scipy.io

import pyomo_auction as pa
from mpi_backend.process.files import replace_file
from tests.formats.samples import AUCTION, FLOW, PAIRS, SAMPLES, SQUARE, numbers_of

ASSIGNMENTS = [
    SQUARE,
    PAIRS,
    pa.Assignment([[1, 2, 3], [2, 3, 1], [3, 1, 2]]),
    pa.Assignment(np.random.default_rng(0).normal(size=(4, 4)) * 1e-7),
    pa.generators.assignment(9, kind="sparse", degree=2),
]


@pytest.mark.parametrize("format", ["dimacs", "orlib", "matrix-market", "npy", "csv"])
@pytest.mark.parametrize("problem", ASSIGNMENTS)
def test_an_assignment_comes_back(tmp_path, problem, format):
    pa.write(problem, tmp_path / "file.gz", format)
    assert numbers_of(pa.read(tmp_path / "file.gz")) == numbers_of(problem)


@pytest.mark.parametrize(
    ("problem", "name"),
    [
        (FLOW, "a.min"),
        (pa.MinCostFlow([0], [1], [0.1], [1, -1], lower=-np.inf), "a.min"),
        (pa.MaxFlow([0, 1], [1, 2], [None, 3], 2, 1), "a.max"),
        (pa.ShortestPath([0, 1], [1, 2], [0.5, 3], 2, 1), "a.gr"),
        (SAMPLES["tableau"][1], "a.CSV"),
        (pa.Transport([3], [2, 1], pd.DataFrame([[1, 5]], columns=["Target", "Aldi"])), "a.csv"),
        (AUCTION, "a.txt"),
        (pa.Packing([1, -2], [[], [1]]), "a.cats"),
        (pa.generators.assignment(6, 2), "a.csv"),
    ],
)
def test_other_problems_come_back(tmp_path, problem, name):
    pa.write(problem, tmp_path / name)
    assert numbers_of(pa.read(tmp_path / name)) == numbers_of(problem)


def test_spare_supply_goes_to_a_further_sink(tmp_path):
    pa.write(pa.Transport([3, 4], [5], [[1], [2]]), tmp_path / "a.min")
    flow = pa.read(tmp_path / "a.min")
    assert flow.supply.tolist() == [3, 4, -5, -2]
    assert (flow.head.tolist(), flow.cost.tolist()) == ([2, 2, 3, 3], [1, 2, 0, 0])


def test_others_read_what_we_write(tmp_path):
    frame = pd.DataFrame([[1, 2, 3], [4, 5, 6]], index=["a,b", "=c"], columns=["x", 'y"', "007"])
    for name in ("a.mtx", "a.npy", "a.csv"):
        pa.write(pa.Assignment(frame), tmp_path / name)
    assert (scipy.io.mmread(tmp_path / "a.mtx") == frame.values).all()
    assert (np.load(tmp_path / "a.npy") == frame.values).all()
    assert list(pd.read_csv(tmp_path / "a.csv", index_col=0).index) == ["a,b", "'=c"]
    assert pa.read(tmp_path / "a.csv").labels == pa.Assignment(frame).labels


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (pa.Assignment([[1]], maximize=True), "maximize"),
        (pa.Assignment([[1]], unassigned_cost=0), "unassigned_cost"),
        (FLOW, "dimacs, but not as matrix-market"),
        ("text", "no file format"),
    ],
)
def test_what_a_format_cannot_state_is_refused(tmp_path, problem, message):
    with pytest.raises(ValueError, match=message):
        pa.write(problem, tmp_path / "a.mtx")
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def pieces():
        yield b"new"
        raise KeyboardInterrupt

    (path := tmp_path / "kept").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        replace_file(path, pieces())
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_links_and_permissions_survive(tmp_path):
    (path := tmp_path / "private").touch(0o600)
    (link := tmp_path / "link").symlink_to(path)
    replace_file(link, [b"new"])
    assert link.is_symlink() and path.read_text() == "new" and path.stat().st_mode & 0o777 == 0o600
