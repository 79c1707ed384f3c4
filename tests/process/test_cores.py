import math
import os

import pytest

import pyomo_auction as pa
from mpi_backend.process import cores

V1 = "30 23 0:30 {root} {top} rw shared:9 - cgroup cgroup rw,cpu,cpuacct"
V2 = "31 23 0:31 {root} {top} rw - cgroup2 cgroup2 rw,nsdelegate"


def v1(quota):
    return {"cpu.cfs_quota_us": f"{quota}\n", "cpu.cfs_period_us": "100000\n"}


def v2(quota):
    return {"cpu.max": f"{quota} 100000\n"}


@pytest.mark.parametrize(
    ("mount", "root", "groups", "quotas", "expected"),
    [
        (V2, "/", "0::/", {".": v2(250000)}, 2.5),
        (V2, "/", "0::/a/b/c", {"a": v2(300000), "a/b": v2("max"), "a/b/c": v2(800000)}, 3),
        (V2, "/", "0::/a", {"a": v2("max"), "other": v2(100000)}, math.inf),
        (V1, "/", "3:cpuset:/z\n2:cpu,cpuacct:/a/b", {"a": v1(50000), "a/b": v1(-1)}, 0.5),
        (V1, "/pod", "2:cpu,cpuacct:/pod/b\n0::/", {".": v1(400000), "b": v1(200000)}, 2),
        (V1, "/pod", "2:cpu,cpuacct:/", {".": v1(400000)}, 4),
        (V2, "/", "0::/a", {"a": v2("nonsense")}, math.inf),
    ],
)
def test_the_tightest_quota_counts(tmp_path, mount, root, groups, quotas, expected):
    top = tmp_path / "control groups"
    (tmp_path / "cgroup").write_text(groups)
    (tmp_path / "mountinfo").write_text(mount.format(root=root, top=str(top).replace(" ", r"\040")))
    for folder, files in quotas.items():
        (top / folder).mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (top / folder / name).write_text(text)
    assert cores.cpu_quota(tmp_path) == expected
    assert cores.cpu_quota(tmp_path / "absent") == math.inf


@pytest.fixture
def host(monkeypatch):
    """64 cores, of which this process is bound to 16, under a quota of 12.5."""
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(cores, "allowed_cores", lambda: list(range(16)))
    monkeypatch.setattr(cores, "cpu_quota", lambda: 12.5)
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)


def test_ranks_share_the_quota_and_their_cores(host, monkeypatch):
    assert [cores.usable_cores(ranks, 1) for ranks in (1, 4, 100)] == [12, 3, 1]
    monkeypatch.setattr(cores, "cpu_quota", lambda: math.inf)
    assert [cores.usable_cores(4, bound_alike) for bound_alike in (1, 4)] == [16, 4]


@pytest.mark.parametrize(
    ("text", "expected"), [("3", 3), (" 4,2", 4), ("99", 12), ("0", 12), ("x", 12)]
)
def test_the_thread_variables_are_limits(host, monkeypatch, text, expected):
    monkeypatch.setenv("OMP_NUM_THREADS", text)
    assert cores.usable_cores() == expected


def test_a_solve_keeps_to_the_limit_unless_it_is_given_threads(host, monkeypatch):
    monkeypatch.setattr(pa.Assignment, "_edges_per_thread", 1)
    monkeypatch.setattr(pa.Assignment, "_one_call_module", lambda _: None)
    problem = pa.Assignment([[4, 1], [2, 6]])
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert [pa.solve(problem, threads=asked).stats["threads"] for asked in (None, 3)] == [2, 3]
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert cores.usable_cores() == 1
