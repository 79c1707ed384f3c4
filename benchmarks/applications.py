"""Min-cost flow problems shaped like those of applications, as arrays of integers."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import Delaunay, KDTree

Instance = dict[str, Any]


def _network(supply: np.ndarray, *groups: tuple[Any, Any, Any, Any]) -> Instance:
    """Each group holds tails, heads, costs and capacities, which are broadcast to one shape."""
    columns = zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)
    arrays = (np.concatenate(parts, axis=None).astype(np.int64) for parts in columns)
    arcs = dict(zip(("tail", "head", "cost", "capacity"), arrays, strict=True))
    return arcs | {"supply": supply.astype(np.int64)}


def _grid_arcs(length: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    cell = np.arange(length * width).reshape(-1, width)
    one, other = np.append(cell[:-1], cell[:, :-1]), np.append(cell[1:], cell[:, 1:])
    return np.append(one, other), np.append(other, one)


def _terminals(random: np.random.Generator, nodes: int, among: Any, pairs: int) -> np.ndarray:
    """1 at so many sources, and -1 at as many sinks."""
    sign, (sources, sinks) = np.zeros(nodes), random.choice(among, (2, pairs), replace=False)
    sign[sources], sign[sinks] = 1, -1
    return sign


def strip(length: int, width: int, seed: int) -> Instance:
    """A grid with arcs both ways, and a small supply or demand at every node."""
    random, (tail, head) = np.random.default_rng(seed), _grid_arcs(length, width)
    supply = random.integers(-50, 51, length * width)
    supply[0] -= supply.sum()
    return _network(supply, (tail, head, random.integers(1, 1000, len(tail)), np.abs(supply).sum()))


def supply_chain(sites: int, periods: int, seed: int) -> Instance:
    """A node for each site and period. A hub feeds the plants, and meets shortages at a cost."""
    random, node = np.random.default_rng(seed), np.arange(periods * sites).reshape(periods, sites)
    origin = random.integers(sites, size=6 * sites)
    destination = (origin + random.integers(1, sites, len(origin))) % sites
    demand, hub, plants = random.integers(30, size=node.size), node.size, node[:, : sites // 12]
    freight, limit = random.integers(10, 100, len(origin)), (periods - 1, 7 * sites)
    lane_limit, store_limit = np.split(random.integers(50, 300, limit), [len(origin)], axis=1)
    return _network(
        np.append(-demand, demand.sum()),
        (node[:-1, origin], node[1:, destination], freight, lane_limit),
        (node[:-1], node[1:], 1, store_limit),
        (hub, plants, random.integers(50, 150, plants.shape), 250),
        (hub, node, 5000, 100),
    )


def reviewers(papers: int, candidates: int, seed: int) -> Instance:
    """Each paper needs three of its best candidates, who take at most eight papers each."""
    random, people = np.random.default_rng(seed), papers // 2
    subject, expertise = np.split(random.dirichlet([0.2] * 30, papers + people), [papers])
    affinity, paper, sink = subject @ expertise.T, np.arange(papers)[:, None], papers + people
    chosen = np.argsort(-affinity)[:, :candidates]
    supply = np.zeros(sink + 1)
    supply[:papers], supply[sink] = 3, -3 * papers
    bids = paper, papers + chosen, 1000 * (1 - affinity[paper, chosen]), 1
    return _network(supply, bids, (np.arange(papers, sink), sink, 0, 8))


def roads(junctions: int, depots: int, seed: int) -> Instance:
    """Most edges of a triangulation, with depots that each send more than one road can carry."""
    random = np.random.default_rng(seed)
    position = random.random((junctions, 2))
    start, head = Delaunay(position).vertex_neighbor_vertices
    tail = np.repeat(np.arange(junctions), np.diff(start))
    built = (tail < head) & (random.random(len(tail)) < 0.8)
    tail, head = np.append(tail[built], head[built]), np.append(head[built], tail[built])
    length = np.ceil(1e5 * np.hypot(*(position[tail] - position[head]).T))
    supply = 100 * _terminals(random, junctions, np.flatnonzero(np.bincount(tail) > 4), depots)
    return _network(supply, (tail, head, length, random.integers(40, 100, len(tail))))


def phase_unwrapping(side: int, seed: int) -> Instance:
    """An image in which one pixel in twenty is a residue of either sign."""
    random, (tail, head) = np.random.default_rng(seed), _grid_arcs(side, side)
    residues = _terminals(random, side**2, side**2, side**2 // 40)
    return _network(residues, (tail, head, random.integers(1, 100, len(tail)), 10))


def tracking(frames: int, targets: int, seed: int) -> Instance:
    """A detection is an arc with a reward. Tracks join them, and begin and end at a hub."""
    random, entry = np.random.default_rng(seed), np.arange(frames * targets).reshape(frames, -1)
    position = random.random((targets, 2)) + random.normal(0, 0.01, (frames, targets, 2)).cumsum(0)
    leave, hub = entry + entry.size, 2 * entry.size
    groups: list[Any] = [(entry, leave, -random.integers(1500, size=entry.shape), 1)]
    groups += [(hub, entry, 2000, 1), (leave, hub, 2000, 1)]
    for later in range(1, frames):
        for earlier in range(max(0, later - 2), later):
            distance, nearest = KDTree(position[later]).query(position[earlier], 3)
            cost = 20_000 * distance + 200 * (later - earlier - 1)
            groups.append((leave[earlier, :, None], entry[later, nearest], cost, 1))
    return _network(np.zeros(hub + 1), *groups)


def tracking_file(path: Path) -> Instance:
    """muSSP's graph: any flow from the first node to the last, which here are one node."""
    with gzip.open(path, "rt") as lines:
        tail, head, cost = np.array([x.split()[1:] for x in lines if x[0] == "a"], float).T
    nodes = int(head.max()) - 1
    # The costs have seven decimals, and the peers take only integers.
    return _network(np.zeros(nodes), (tail - 1, (head - 1) % nodes, np.rint(1e7 * cost), 1))
