"""Readers of the public collections: auctions, partitioning, covering and weapons."""

from __future__ import annotations

import csv
import gzip
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

import pyomo_auction as pa


def _text(path):
    return (gzip.decompress if path.suffix == ".gz" else bytes)(path.read_bytes()).decode()


def _lists(numbers, count, skip):
    """`count` records of `skip` numbers, a length and as many indices from 1.

    Returns the first number of each record, and the indices as the columns of a matrix.
    """
    heads, start, items, at = [], [0], [], 0
    for _ in range(count):
        heads.append(numbers[at])
        length = numbers[at + skip]
        items += numbers[at + skip + 1 : at + skip + 1 + length]
        start.append(len(items))
        at += skip + 1 + length
    return heads, sparse.csc_array((np.ones(len(items)), np.array(items) - 1, start))


def _partitioning(path):
    goods, bids, *rest = map(int, _text(path).split())
    cost, bundles = _lists(rest, bids, skip=2)
    return {"price": -np.array(cost), "bundles": bundles, "exactly_one": np.arange(goods)}


def _covering(path):
    goods, bids, *rest = map(int, _text(path).split())
    if path.name.startswith("rail"):
        cost, bundles = _lists(rest, bids, skip=1)
    else:
        cost, bundles = rest[:bids], _lists(rest[bids:], goods, skip=0)[1].T
        bundles.resize((goods, bids))
    return {"price": -np.array(cost), "bundles": bundles, "need": 1, "stock": np.inf}


def _generalised_assignment(path):
    agents, jobs, *rest = map(int, _text(path).split())
    cost, size, capacity = np.split(np.array(rest), [agents * jobs, 2 * agents * jobs])
    agent, job = np.divmod(bid := np.arange(agents * jobs), jobs)
    entries = np.append(np.ones(len(bid)), size), (np.append(job, jobs + agent), np.tile(bid, 2))
    need, stock = np.append(np.ones(jobs), np.zeros(agents)), np.append(np.ones(jobs), capacity)
    return {"price": -cost, "bundles": sparse.csr_array(entries), "need": need, "stock": stock}


def _knapsack(path):
    bids, goods, _, *rest = map(int, _text(path).split())
    price, quantities, stock = np.split(np.array(rest), [bids, bids + bids * goods])
    bundles = sparse.csr_array(quantities.reshape(goods, bids))
    return {"price": price, "bundles": bundles, "stock": stock}


def _mps(path):
    import highspy

    with tempfile.TemporaryDirectory() as folder:
        (plain := Path(folder, "model.mps")).write_text(_text(path))
        (solver := highspy.Highs()).silent()
        solver.readModel(str(plain))
    lp = solver.getLp()
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    rows = {"need": np.maximum(lp.row_lower_, 0), "stock": np.array(lp.row_upper_)}
    return {"price": -np.array(lp.col_cost_), "bundles": sparse.csc_array(entries), **rows}


def _kidney_exchange(path):
    """A bid for each cycle of two or three pairs, worth its length."""
    gives = {}
    for line in _text(path).splitlines():
        if line and not line.startswith("#"):
            donor, patient = map(int, line.split(",")[:2])
            gives.setdefault(donor - 1, set()).add(patient - 1)
    cycles = []
    for a in gives:
        for b in (b for b in gives[a] if a < b and b in gives):
            cycles += [[a, b]] * (a in gives[b])
            cycles += [[a, b, c] for c in gives[b] if a < c and a in gives.get(c, ())]
    return {"price": list(map(len, cycles)), "bundles": cycles}


def _independent_set(path):
    """A good for each edge."""
    lines = [line.split() for line in _text(path).splitlines() if line.strip()]
    price = np.ones(next(int(line[2]) for line in lines if line[0] == "p"))
    for _, vertex, weight in (line for line in lines if line[0] == "n"):
        price[int(vertex) - 1] = float(weight)
    ends = np.array([line[1:] for line in lines if line[0] == "e"], int).ravel() - 1
    entries = np.ones(len(ends)), ends, np.arange(0, len(ends) + 1, 2)
    return {"price": price, "bundles": sparse.csr_array(entries, (len(ends) // 2, len(price)))}


_READERS = {
    "orlib_spp": _partitioning,
    "orlib_scp": _covering,
    "gap": _generalised_assignment,
    "mknap": _knapsack,
    "miplib": _mps,
    "kidney": _kidney_exchange,
    "qoblib_mis": _independent_set,
    "uai_mwis": _independent_set,
}


def read(path, integer=True):
    """Every problem maximises, so a cost is a negative price."""
    return pa.Packing(**_READERS[path.parent.name](path), integer=integer)


def weapon_targets(path):
    numbers = np.array(_text(path).split(), float)
    weapons, targets, copies = numbers[:3].astype(int)
    weapon, target, chance = numbers[3 + targets :].reshape(-1, 3).T
    cost, supply = pa.costs.Exponential(numbers[3 : 3 + targets]), np.full(weapons, copies)
    return pa.Allocation(weapon, target, -np.log1p(-chance), supply, cost, integer=True)


def best_known(data, *folders):
    """The files of these collections, each with its best known revenue, or None."""
    if data is None:
        return {}
    with open(data / "index.csv", encoding="utf-8") as index:
        rows = [row for row in csv.DictReader(index) if row["file"].split("/")[0] in folders]
    values = {data / row["file"]: (row["published"] or row["recomputed"]).split() for row in rows}
    return {
        path: float(words[1]) * (1 if words[0] == "max" else -1) if words else None
        for path, words in values.items()
    }


def multi_unit_auction(seed, goods=1000, bids=20_000, integer=True):
    """Bids for a few units each of about six goods, of which a twentieth to a fifth is in stock."""
    random = np.random.default_rng(seed)
    sizes = 1 + random.poisson(5, bids)
    units, wanted = random.geometric(0.3, sizes.sum()), random.integers(0, goods, sizes.sum())
    start = np.append(0, np.cumsum(sizes))
    quantities = sparse.csc_array((1.0 * units, wanted, start), (goods, bids)).tocsr()
    quantities.sum_duplicates()
    price = random.uniform(1, 10, goods) @ quantities * random.uniform(0.7, 1.3, bids)
    stock = np.ceil(quantities.sum(axis=1) * random.uniform(0.05, 0.2, goods))
    return pa.Packing(price, quantities, stock=stock, integer=integer)
