import pytest

from mpi_backend.process.memory import memory_limit


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/job/step", {"job/memory.max": 5000, "job/step/memory.max": "max"}, 5000),
        ("0::/elsewhere", {"memory.max": 7000}, 7000),
        ("5:cpu:/a\n4:memory:/job", {"memory/job/memory.limit_in_bytes": 6000}, 6000),
        ("4:memory:/", {"memory/memory.limit_in_bytes": 2**63}, None),
    ],
)
def test_the_tightest_limit_counts(tmp_path, membership, files, expected):
    machine = memory_limit(tmp_path / "cgroup", tmp_path)
    for name, text in {"cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory_limit(tmp_path / "cgroup", tmp_path) == (expected or machine) > 0
