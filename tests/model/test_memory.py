"""The limits that a container or a job puts on memory."""

import pytest

from mvvjax.model import memory


@pytest.mark.parametrize(
    ("own_groups", "limited"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("0::/hidden/from/the/container", "memory.max"),
        ("5:cpu:/other\n4:blkio,memory:/slurm/job_7", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_any_group_above_us_holds(own_groups, limited, tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text(own_groups + "\n")
    for name, limit in [("slurm/job_7/step_0/memory.max", "max"), ("slurm/job_8/memory.max", 1), (limited, 10**8)]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{limit}\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.host_room_bytes() + memory.resident_bytes() == pytest.approx(10**8, rel=0.1)
