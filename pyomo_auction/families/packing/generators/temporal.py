"""The distributions whose goods are time slots: matching and scheduling."""

from __future__ import annotations

import numpy as np

from pyomo_auction.families.packing.generators.batch import Batch, Draw, batch_of

# O'Hare, National, Kennedy and La Guardia; nobody flies between the last two.
_AIRPORTS = np.array([-87.75 + 41.9833j, -77.0333 + 38.85j, -73.7833 + 40.65j, -73.8667 + 40.7667j])
_DESTINATIONS = np.array([3, 3, 2, 2])
# Slots after the preferred take-off, and after the landing that belongs to it.
_SHIFTS = np.array([(off, on) for off in range(-1, 3) for on in range(off, 3)])

# The rest are the defaults of CATS. Slots of the longest flight, and of the longest job.
_LONGEST_FLIGHT = _LONGEST_JOB = 10
_LARGEST_AIRPORT_VALUE = 5
# A private value is the common one times a factor in this range.
_DEVIATION = (0.5, 1.5)
# Shares of its value that a flight keeps for each slot of delay, and of landing off time.
_DELAY_FACTOR, _LATENESS_FACTOR = 0.9, 0.75
_CHANCE_OF_ANOTHER_DEADLINE = 0.7
# A job's value grows with this power of its length.
_SUPERADDITIVITY = 1.2


def matching(goods: int, random: np.random.Generator) -> Draw:
    """Airlines bid for a take-off slot and a landing slot."""
    if goods % 4 or goods < 8:
        raise ValueError(f"matching needs a multiple of 4 goods, at least 8, not {goods}")
    slots, distance = goods // 4, abs(_AIRPORTS[:, None] - _AIRPORTS)
    flight = np.rint(min(_LONGEST_FLIGHT, slots - 1) * distance / distance.max()).astype(np.int64)
    worth = random.uniform(0, _LARGEST_AIRPORT_VALUE, 4)
    off, on = _SHIFTS.T
    discount = _DELAY_FACTOR ** (on - off) * _LATENESS_FACTOR ** np.minimum(on, 0)

    def draw(bids: int) -> Batch:
        origin = random.integers(0, 4, (bids // len(_SHIFTS) + 1, 1))
        destination = random.integers(0, _DESTINATIONS[origin])
        destination += destination >= origin
        preferred = random.integers(0, slots - flight[origin, destination])
        value = random.uniform(*_DEVIATION, origin.shape) * (worth[origin] + worth[destination])
        take_off, landing = preferred + off, preferred + flight[origin, destination] + on
        valid = (take_off >= 0) & (landing < slots)
        good = np.stack([4 * take_off + origin, 4 * landing + destination], axis=-1)[valid]
        price, bidder = (value * discount)[valid], np.nonzero(valid)[0]
        return batch_of(price, np.full(len(price), 2), good.ravel(), bidder, goods)

    return draw


def scheduling(goods: int, random: np.random.Generator) -> Draw:
    """Jobs bid for every run of slots up to their last deadline, less for the later ones."""

    def draw(bids: int) -> Batch:
        jobs = [_job(goods, random) for _ in range(bids // goods + 1)]
        lengths, prices = zip(*jobs, strict=True)
        bidder = np.repeat(np.arange(len(jobs)), [len(price) for price in prices])
        size = np.array(lengths)[bidder]
        first_slot = np.arange(len(bidder)) - np.searchsorted(bidder, bidder)
        good = np.arange(size.sum()) + np.repeat(first_slot - (np.cumsum(size) - size), size)
        return batch_of(np.concatenate(prices), size, good, bidder, goods)

    return draw


def _job(slots: int, random: np.random.Generator) -> tuple[int, np.ndarray]:
    """Its length, and its price for starting in slot 0, 1, 2 and so on."""
    length = int(random.integers(1, min(_LONGEST_JOB, slots) + 1))
    deadlines = [int(random.integers(length - 1, slots))]
    while deadlines[-1] < slots - 1 and random.random() < _CHANCE_OF_ANOTHER_DEADLINE:
        deadlines.append(int(random.integers(deadlines[-1] + 1, slots)))
    share = np.append(1, deadlines[0] / np.array(deadlines[1:]))
    runs = np.diff(deadlines, prepend=length - 2)
    return length, np.repeat(random.uniform(*_DEVIATION) * length**_SUPERADDITIVITY * share, runs)
