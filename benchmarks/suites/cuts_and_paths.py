"""Max flow against OR-Tools and PyMaxflow; shortest path against SciPy. All start from arrays."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage, sparse, spatial

from benchmarks.ours import ours
from benchmarks.race import Race

Instance = dict[str, Any]


def _arrays(problem: Any) -> Instance:
    names = "tail", "head", "capacity", "length", "source", "sink", "target"
    return {name: getattr(problem, name) for name in names if hasattr(problem, name)}


def from_file(path: Path) -> Instance:
    import pyomo_auction as pa

    return _arrays(pa.read(path))


def grid(family: str, rows: int, columns: int, seed: int) -> Instance:
    from pyomo_auction import generators

    return _arrays(getattr(generators, family)(rows, columns, seed))


def segmentation(shape: tuple[int, ...], smoothness: int, seed: int) -> Instance:
    """Blobs under noise. A pixel's sign ties it to a terminal, and neighbours pay to differ."""
    random = np.random.default_rng(seed)
    blobs = ndimage.gaussian_filter(random.standard_normal(shape), 15) > 0
    evidence = np.rint(random.normal(np.where(blobs, 20, -20), 40)).astype(np.int64).ravel()
    pixel, source, sink = np.arange(blobs.size), blobs.size, blobs.size + 1
    layers = [np.moveaxis(pixel.reshape(shape), axis, 0) for axis in range(len(shape))]
    near = np.hstack([[np.sort(part, None) for part in (each[:-1], each[1:])] for each in layers])
    terminal = np.where(evidence > 0, [0 * pixel + source, pixel], [pixel, 0 * pixel + sink])
    tail, head = np.hstack([near, near[::-1], terminal])
    capacity = np.append(np.full(near.size, smoothness), np.abs(evidence))
    return {"tail": tail, "head": head, "capacity": capacity, "source": source, "sink": sink}


def random_arcs(nodes: int, degree: int, weight: str, end: str, seed: int) -> Instance:
    """A cycle through all nodes, and random arcs beside it, in no order."""
    random, node = np.random.default_rng(seed), np.arange(nodes)
    pairs = random.integers(0, nodes**2, (degree - 1) * nodes)
    pairs = random.permutation(np.union1d(pairs, node * nodes + np.roll(node, 1)))
    arcs = dict(zip(("tail", "head"), np.divmod(pairs, nodes), strict=True))
    return arcs | {weight: random.integers(1, 10_000, len(pairs)), "source": 0, end: nodes // 2}


def roads(nodes: int, seed: int) -> Instance:
    """Two-way roads between neighbouring towns, and a trip from the far west to the far east."""
    town = np.random.default_rng(seed).random((nodes, 2))
    start, head = spatial.Delaunay(town).vertex_neighbor_vertices
    tail = np.repeat(np.arange(nodes), np.diff(start))
    length = np.hypot(*(town[tail] - town[head]).T)
    trip = {"source": town[:, 0].argmin(), "target": town[:, 0].argmax()}
    return {"tail": tail, "head": head, "length": length} | trip


def ortools_max_flow(instance: Instance) -> Callable[[], float]:
    from ortools.graph.python.max_flow import SimpleMaxFlow

    def run() -> float:
        solver = SimpleMaxFlow()
        solver.add_arcs_with_capacity(instance["tail"], instance["head"], instance["capacity"])
        if solver.solve(instance["source"], instance["sink"]) != solver.OPTIMAL:
            raise RuntimeError("not optimal")
        return solver.optimal_flow()

    return run


def pymaxflow(instance: Instance) -> Callable[[], float]:
    """Given the arcs of `segmentation` as it wants them: opposite ones paired, terminals apart."""
    import maxflow

    tail, head, capacity = (instance[name] for name in ("tail", "head", "capacity"))
    pixels = instance["source"]
    pairs = (len(tail) - pixels) // 2
    edges = tail[:pairs], head[:pairs], capacity[:pairs], capacity[pairs : 2 * pairs]
    evidence, fed = capacity[-pixels:], tail[-pixels:] == pixels
    terminals = evidence * fed, evidence * ~fed

    def run() -> float:
        graph = maxflow.Graph[int](pixels, pairs)
        nodes = graph.add_nodes(pixels)
        graph.add_edges(*edges)
        graph.add_grid_tedges(nodes, *terminals)
        return graph.maxflow()

    return run


def scipy_dijkstra(instance: Instance) -> Callable[[], float]:
    from scipy.sparse.csgraph import dijkstra

    tail, head, length = (instance[name] for name in ("tail", "head", "length"))
    # A sparse matrix would add parallel arcs up, so keep the shortest of each pair.
    order = np.argsort(length)
    first = np.unique((tail.astype(np.int64) << 32 | head)[order], return_index=True)[1]
    kept = np.sort(order[first])
    entries = (1.0 * length[kept], (tail[kept], head[kept]))
    source, target = instance["source"], instance["target"]
    return lambda: dijkstra(sparse.csr_array(entries), indices=source)[target]


def _max_flow(name: str, make: Callable[[], Instance]) -> Race:
    entrants = partial(ours, "MaxFlow"), {"ortools": ortools_max_flow}
    return Race(f"max flow, {name}", make, *entrants, group="max flow", target=1, cap=5)


def _image(shape: tuple[int, ...], smoothness: int, seed: int) -> Race:
    name = f"segmentation {' x '.join(map(str, shape))}, smoothness {smoothness}"
    make = partial(segmentation, shape, smoothness, seed)
    return Race(name, make, partial(ours, "MaxFlow"), {"PyMaxflow": pymaxflow}, target=1, cap=5)


def _path(name: str, make: Callable[[], Instance]) -> Race:
    entrants = partial(ours, "ShortestPath"), {"scipy": scipy_dijkstra}
    return Race(f"shortest path, {name}", make, *entrants, target=1)


def races(seed: int, data: Path | None) -> list[Race]:
    found = [
        _image((700, 700), 30, seed),
        _image((400, 400), 100, seed),
        _image((60, 60, 60), 15, seed),
        _max_flow("grid 300 x 300", partial(grid, "max_flow", 300, 300, seed)),
        _max_flow("grid 30 x 3000", partial(grid, "max_flow", 30, 3000, seed)),
        _max_flow("random 100,000", partial(random_arcs, 100_000, 8, "capacity", "sink", seed)),
        _path("grid 30 x 30", partial(grid, "shortest_path", 30, 30, seed)),
        _path("grid 300 x 300", partial(grid, "shortest_path", 300, 300, seed)),
        _path("roads 200,000", partial(roads, 200_000, seed)),
        _path("random 200,000", partial(random_arcs, 200_000, 8, "length", "target", seed)),
    ]
    if data is None:
        return found
    for name in ("ak-4102", "boost_max_flow7"):
        found.append(_max_flow(name, partial(from_file, data / "dimacs_max" / f"{name}.max.gz")))
    return [*found, _path("rome99", partial(from_file, data / "dimacs_gr" / "rome99.gr"))]
