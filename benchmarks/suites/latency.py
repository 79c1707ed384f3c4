"""Two ranks in network namespaces, joined by a link with a delay, against the scaling model.

The model is fitted to one rank and to two without delay. It then predicts the run with the delay,
and is projected to many ranks. Needs root and iproute2. A thread relays the packets, since not
every kernel has netem.
"""

import contextlib
import fcntl
import math
import os
import select
import struct
import subprocess
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from unittest import mock

from benchmarks.on_ranks import measure

TRIALS = (("plane", 8000), ("relaxation", 15_000), ("allocation", 15_000))
# Seconds, each way.
DELAY = 1e-3
# The cluster of the projection: seconds a message, bytes a second, and seconds that a rank spends
# on each other rank in a round.
RANKS, LATENCY, BANDWIDTH, HANDLING = (128, 1024), 5e-6, 1e10, 3e-6
# Linux's request to make a device, and its flags for bare IP packets.
TUNSETIFF, IP_PACKETS = 0x400454CA, 0x1001
# No shared memory, whichever network layer this MPICH was built with.
OVER_TCP = {"AUCTION_SHARED_MEMORY": "0", "MPIR_CVAR_NOLOCAL": "1", "FI_PROVIDER": "tcp"}
OVER_TCP |= {"FI_TCP_IFACE": "cable", "UCX_TLS": "tcp,self", "UCX_NET_DEVICES": "cable"}


def report(seed: int, data: Path | None, only: Callable[[str], object]) -> None:
    if os.geteuid():
        return print("skipped: network namespaces need root")
    for name, size in (trial for trial in TRIALS if only(trial[0])):
        with mock.patch.dict(os.environ, AUCTION_SHARED_MEMORY="0"):
            alone = measure(name, size, seed, 1, sharded=True)["compute_time"]
        near, far = (_over_link(delay, name, size, seed) for delay in (0.0, DELAY))
        model = near["seconds"] + near["rounds"] * DELAY
        projected = (f"{_projected(alone, near, ranks):.3g} s on {ranks:,}" for ranks in RANKS)
        print(
            f"{name} {size:,}: one rank {alone:.3g} s; two {near['seconds']:.3g} s,",
            f"in {near['rounds']:,} rounds with {near['bytes_sent'] / 1e6:.0f} MB sent\n",
            f" with {DELAY * 1e3:g} ms of delay: measured {far['seconds']:.3g} s,",
            f"by the model {model:.3g} s, a ratio of {far['seconds'] / model:.2f}\n",
            f" PROJECTION, not a measurement: {', '.join(projected)} ranks",
            flush=True,
        )


def _projected(alone, pair, ranks):
    """What a second rank does not take off the computing time counts as repeated.

    That is too little where two ranks have a quicker method than one, as in allocation.
    """
    shared = min(max(2 * (alone - pair["compute_time"]), 0), alone)
    each_round = LATENCY * math.log2(ranks) + HANDLING * ranks
    exchanges = pair["rounds"] * each_round + pair["bytes_sent"] / BANDWIDTH
    return alone - shared + shared / ranks + exchanges


def _over_link(delay, name, size, seed):
    hosts, done = [f"auction{os.getpid()}{side}" for side in "ab"], threading.Event()
    with contextlib.ExitStack() as stack:
        ends = [_open_host(host, number, stack) for number, host in enumerate(hosts, 1)]
        relay = threading.Thread(target=_relay, args=(ends, delay, done))
        relay.start()
        stack.callback(relay.join)
        stack.callback(done.set)
        with mock.patch.dict(os.environ, OVER_TCP, AUCTION_NAMESPACES=" ".join(hosts)):
            return measure(name, size, seed, 2, sharded=True)


def _open_host(host, number, stack):
    _ip(f"netns add {host}")
    stack.callback(_ip, f"netns delete {host}")
    stack.callback(os.close, end := os.open("/dev/net/tun", os.O_RDWR))
    fcntl.ioctl(end, TUNSETIFF, struct.pack("16sH", host.encode(), IP_PACKETS))
    _ip(f"link set {host} netns {host} name cable")
    _ip(f"-n {host} address add 10.77.0.{number}/24 dev cable")
    _ip(f"-n {host} link set dev cable mtu 65000 up")
    _ip(f"-n {host} link set lo up")
    return end


def _ip(arguments):
    subprocess.run(["ip", *arguments.split()], check=True)


def _relay(ends, delay, done):
    under_way = deque()
    while not done.is_set():
        wait = max(under_way[0][0] - time.monotonic(), 0) if under_way else 0.1
        for end in select.select(ends, [], [], wait)[0]:
            under_way.append((time.monotonic() + delay, sum(ends) - end, os.read(end, 2**16)))
        while under_way and under_way[0][0] <= time.monotonic():
            os.write(*under_way.popleft()[1:])
