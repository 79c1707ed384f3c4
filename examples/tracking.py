"""Follow objects through a video by matching each frame's boxes to the tracks so far.

Usage: python examples/tracking.py [DETECTIONS]

DETECTIONS is a MOTChallenge file, gzipped or not, whose lines start with the frame, -1, left, top,
width and height. Without it, the detections are made up.
"""

import sys

import numpy as np

import pyomo_auction as pa

# A box continues a track only if their intersection over union exceeds this.
LEAST_OVERLAP = 0.3
# Frames that a track survives without a box, as when its object passes behind another.
PATIENCE = 5


def made_up_detections(objects=8, frames=100):
    """Objects that move along their own lanes, each of which the detector misses now and then."""
    random = np.random.default_rng(0)
    frame, lane = np.indices((frames, objects)).reshape(2, -1)
    left = 500 + frame * random.uniform(-3, 3, objects)[lane]
    boxes = np.c_[left, 60 * lane, np.full((len(lane), 2), (40, 90))]
    boxes += random.normal(0, 1, boxes.shape)
    return np.c_[frame, np.full(len(frame), -1), boxes][random.random(len(frame)) < 0.9]


def overlaps(old, new):
    """The intersection over union of each old box with each new one."""
    old = old[:, None]
    low = np.maximum(old[..., :2], new[:, :2])
    high = np.minimum(old[..., :2] + old[..., 2:], new[:, :2] + new[:, 2:])
    shared = (high - low).clip(0).prod(axis=2)
    return shared / (old[..., 2:].prod(axis=2) + new[:, 2:].prod(axis=1) - shared)


def track(detections):
    """The number of each detection's track."""
    frames, boxes = detections[:, 0], detections[:, 2:6]
    numbers = np.full(len(boxes), -1)
    latest = np.empty(0, int)  # the last detection of each live track
    for frame in np.unique(frames):
        seen = np.flatnonzero(frames == frame)
        latest = latest[frame - frames[latest] <= PATIENCE]
        gain = (overlaps(boxes[latest], boxes[seen]) - LEAST_OVERLAP).clip(0)
        old, new = pa.linear_sum_assignment(gain, maximize=True)
        close = gain[old, new] > 0
        numbers[seen[new[close]]] = numbers[latest[old[close]]]
        fresh = seen[numbers[seen] < 0]
        numbers[fresh] = numbers.max() + 1 + np.arange(len(fresh))
        latest = np.append(np.delete(latest, old[close]), seen)
    return numbers


if __name__ == "__main__":
    found = (
        np.loadtxt(sys.argv[1], delimiter=",", ndmin=2) if sys.argv[1:] else made_up_detections()
    )
    lengths = np.bincount(track(found))
    print(f"{len(found):,} detections form {len(lengths)} tracks; the longest has {lengths.max()}")
