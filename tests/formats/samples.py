"""One small file per format, with what it means."""

import numpy as np
from scipy import sparse

import pyomo_auction as pa

inf = np.inf
SQUARE = pa.Assignment([[4, 1], [2, 6]])
PAIRS = pa.Assignment([[4, 1], [2, inf]])
AUCTION = pa.Packing([4.5, 2, 3], [[0, 1], [2], [1, 2]])
FLOW = pa.MinCostFlow([0, 1], [1, 2], [1, 2], [2, 0, -2], capacity=[5, 4], lower=[0, 1])

SAMPLES = {
    "orlib": ("2\n4 1 2\n6\n", SQUARE),
    "orlib-sparse": ("2\n1 1 4\n1 2 1\n2 1 2\n", PAIRS),
    "asn": ("c one\np asn 4 3\nn 1\nn 3\na 1 2 4\na 1 4 1\nc two\na 3 2 2\n", PAIRS),
    "min": ("p min 3 2\nn 1 2\nn 3 -2\na 1 2 0 5 1\na 2 3 1 4 2\n", FLOW),
    "max": (
        "p max 3 2\nn 3 t\nn 1 s\na 1 2 5\na 2 3 4\n",
        pa.MaxFlow([0, 1], [1, 2], [5, 4], 0, 2),
    ),
    "gr": ("p sp 3 2\na 1 2 5\na 2 3 -4\n", pa.ShortestPath([0, 1], [1, 2], [5, -4], 0, 2)),
    "cats": ("% x\ngoods 2\ndummy 1\nbids 3\n7 4.5 1 0 #\n1 2e0\n2 #\n2\t3\t1\t2\t#\n", AUCTION),
    "lau-goh": ("3 3\n4.5 1 2\n2 3\n3 2 3\n", AUCTION),
    "delorme": ("3 3\n4.5 2 3\n1\n1\n2\n1 3\n2\n2 3\n", AUCTION),
    "coordinate": (
        "%%MatrixMarket matrix coordinate real general\n% x\n2 2 3\n1 1 4\n1 2 1\n2 1 2\n",
        PAIRS,
    ),
    "array": ("%%MatrixMarket matrix array integer general\n2 2\n4\n2\n1\n6\n", SQUARE),
    "matrix": ("4,1\n2,6\n", SQUARE),
    "labelled": ("worker,cook,wash\nAnn,4,1\nZoë,2,\n", PAIRS),
    "tableau": (
        ",Rome,Oslo,supply\nmill,1,5,3\nmine,2,2,2\ndemand,4,1,\n",
        pa.Transport([3, 2], [4, 1], [[1, 5], [2, 2]]),
    ),
    "pairs": ("worker,task,cost\nAnn,cook,4\nAnn,wash,1\nBo,cook,2\n", PAIRS),
    "arcs": (
        "from,to,cost,capacity,lower,supply\na,b,1,5,,\nb,c,2,4,1,\na,,,,,2\nc,,,,,-2\n",
        FLOW,
    ),
    "bids": ("bidder,bundle,price\nAnn,A+B,4.5\nBo,C,2\nCy,B + C,3\n", AUCTION),
}


def numbers_of(problem):
    """Everything but the labels, in a form that compares by value."""
    found = {name: value for name, value in vars(problem).items() if name != "labels"}
    for name, value in found.items():
        if sparse.issparse(value):
            entries, value = value.tocoo(), np.full(value.shape, inf)
            value[entries.row, entries.col] = entries.data
        found[name] = np.asarray(value).tolist()
    return type(problem), found
