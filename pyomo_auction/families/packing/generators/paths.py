"""The distribution paths: shippers bid for the roads of short routes between two cities."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial
from scipy.sparse import csgraph

from mpi_backend.jit import helper, kernel
from pyomo_auction.families.packing.generators.batch import Batch, batch_of, draw_at_least, joined

# Bids of one bidder, and the most that it pays per unit of straight distance: defaults of CATS.
_ROUTES = 5
_SHIPPING_COST_FACTOR = 1.5
# Routes of more roads are not looked for; the long roads keep real ones far shorter.
_LONGEST = 64
# Targets whose distances from all cities are held at one time, which bounds the memory.
_TARGETS_AT_ONCE = 32
# Three roads for each city, and two cities for five goods, give a fifth more roads than goods.
_ROADS_PER_CITY = 3
# The smallest network that has room for that many roads without being complete.
_FEWEST_CITIES = 8
# Bids per good in the first draw, which is mostly enough to name `goods` roads.
_EARLY_BIDS_PER_GOOD = 4
# Bidders drawn beyond the estimate, so that a small request seldom needs a second pass.
_SPARE_BIDDERS = 64


class _Roads(NamedTuple):
    """Adjacency in CSR form, with each road once in either direction."""

    start: np.ndarray
    city: np.ndarray
    road: np.ndarray
    length: np.ndarray


class _Routes(NamedTuple):
    """Per bidder, its routes from the shortest on; the length of one not found is the limit."""

    length: np.ndarray
    size: np.ndarray
    road: np.ndarray


class _SearchStack(NamedTuple):
    """The stack of a depth-first search; `link` is the one last tried at each step."""

    city: np.ndarray
    link: np.ndarray
    length: np.ndarray
    visited: np.ndarray


def paths(goods: int, bids: int, random: np.random.Generator) -> Batch:
    """Bidders use a larger network until they have named `goods` roads, and then only those."""
    place, ends = _network(max(_FEWEST_CITIES, goods * 2 // 5), random)
    draw = functools.partial(_draw, place, ends, random)
    early = draw_at_least(draw, min(bids, _EARLY_BIDS_PER_GOOD * goods))
    while len(early.price) < bids and len(np.unique(early.bundles.indices)) < goods:
        early = joined([early, draw(len(early.price))])
    used, first_use = np.unique(early.bundles.indices, return_index=True)
    if len(used) > goods:
        order = np.argsort(first_use)
        kept = np.searchsorted(early.bundles.indptr, first_use[order[goods]], side="right") - 1
        early, used = early.select(np.arange(kept)), np.sort(used[order[:goods]])
    batches = [early._replace(bundles=early.bundles[:, used])]
    if len(early.price) < bids:
        draw = functools.partial(_draw, place, ends[used], random)
        batches.append(draw_at_least(draw, bids - len(early.price)))
    return joined(batches)


def _network(cities: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The cities' places, and the two ends of each road."""
    while True:
        place = random.random((cities, 2))
        nearest = spatial.KDTree(place).query(place, k=[2, 3])[1]
        ends = np.column_stack([np.repeat(np.arange(cities), 2), nearest.ravel()])
        while len(ends := np.unique(np.sort(ends), axis=0)) < _ROADS_PER_CITY * cities:
            ends = np.vstack(
                [ends, _city_pairs(cities, _ROADS_PER_CITY * cities - len(ends), random)]
            )
        graph = sparse.csr_array((np.ones(len(ends)), ends.T), shape=(cities, cities))
        if csgraph.connected_components(graph, directed=False)[0] == 1:
            return place, ends


def _city_pairs(cities: int, count: int, random: np.random.Generator) -> np.ndarray:
    one = random.integers(0, cities, count)
    return np.column_stack([one, (one + random.integers(1, cities, count)) % cities])


def _distances(place: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    return np.linalg.norm(place[pairs[:, 0]] - place[pairs[:, 1]], axis=1)


def _draw(place: np.ndarray, ends: np.ndarray, random: np.random.Generator, bids: int) -> Batch:
    """Bidders with one target share its distances, so many are drawn at once."""
    cities = len(place)
    # A bidder finds about two routes, and a second pass would repeat the distances.
    pairs = _city_pairs(cities, 2 * bids // 3 + _SPARE_BIDDERS, random)
    limit = random.uniform(1, _SHIPPING_COST_FACTOR, len(pairs)) * _distances(place, pairs)
    links = sparse.csr_array((np.arange(1, len(ends) + 1), ends.T), shape=(cities, cities))
    links = (links + links.T).tocsr()
    length = _distances(place, ends)[links.data - 1]
    roads = _Roads(
        links.indptr.astype(np.int64), links.indices.astype(np.int64), links.data - 1, length
    )
    by_target = np.argsort(pairs[:, 1], kind="stable")
    first = np.flatnonzero(np.diff(pairs[by_target, 1], prepend=-1))
    groups = np.split(by_target, first[_TARGETS_AT_ONCE::_TARGETS_AT_ONCE])
    found = [_bids_of(roads, pairs[group], limit[group], group) for group in groups]
    price, size, road, bidder = map(np.concatenate, zip(*found, strict=True))
    return batch_of(price, size, road, bidder, len(ends)).select(np.argsort(bidder, kind="stable"))


def _bids_of(
    roads: _Roads, pairs: np.ndarray, limit: np.ndarray, bidders: np.ndarray
) -> tuple[np.ndarray, ...]:
    cities, shape = len(roads.start) - 1, (len(pairs), _ROUTES)
    targets, target_row = np.unique(pairs[:, 1], return_inverse=True)
    graph = sparse.csr_array((roads.length, roads.city, roads.start), shape=(cities, cities))
    routes = _Routes(
        np.repeat(limit, _ROUTES).reshape(shape),
        np.zeros(shape, np.int64),
        np.zeros((*shape, _LONGEST), np.int32),
    )
    city, link = np.zeros((2, _LONGEST), np.int64)
    stack = _SearchStack(city, link, np.zeros(_LONGEST), np.zeros(cities, bool))
    _find_routes(roads, pairs, csgraph.dijkstra(graph, indices=targets), target_row, stack, routes)
    row = np.nonzero(routes.size)[0]
    road = routes.road[np.arange(_LONGEST) < routes.size[..., None]]
    return routes.length[row, -1], routes.size[routes.size > 0], road, bidders[row]


@kernel
def _find_routes(
    roads: _Roads,
    pairs: np.ndarray,
    to_target: np.ndarray,
    target_row: np.ndarray,
    stack: _SearchStack,
    routes: _Routes,
) -> None:
    for bidder in range(len(pairs)):
        source, remaining = pairs[bidder, 0], to_target[target_row[bidder]]
        step, stack.city[0], stack.link[0] = 0, source, roads.start[source] - 1
        stack.visited[source] = True
        while step >= 0:
            link = stack.link[step] = stack.link[step] + 1
            if link == roads.start[stack.city[step] + 1]:
                stack.visited[stack.city[step]] = False
                step -= 1
                continue
            city, length = roads.city[link], stack.length[step] + roads.length[link]
            if stack.visited[city] or length + remaining[city] >= routes.length[bidder, -1]:
                continue
            if city == pairs[bidder, 1]:
                _record(roads, stack.link[: step + 1], length, routes, bidder)
            elif step + 1 < _LONGEST:
                step += 1
                stack.city[step], stack.link[step] = city, roads.start[city] - 1
                stack.length[step], stack.visited[city] = length, True


@helper
def _record(roads: _Roads, links: np.ndarray, length: float, routes: _Routes, bidder: int) -> None:
    lengths, sizes, road = routes.length[bidder], routes.size[bidder], routes.road[bidder]
    rank = _ROUTES - 1
    while rank > 0 and lengths[rank - 1] > length:
        lengths[rank], sizes[rank] = lengths[rank - 1], sizes[rank - 1]
        for k in range(sizes[rank]):
            road[rank, k] = road[rank - 1, k]
        rank -= 1
    lengths[rank], sizes[rank] = length, len(links)
    for k in range(len(links)):
        road[rank, k] = roads.road[links[k]]
