import resource

import psutil
import pytest

from pde_models.errors import ModelError
from pde_models.geometry.memory import cgroup_unused_memory, require_memory
from pde_models.geometry.refine import refine
from pde_models.geometry.shapes import box, disk


@pytest.mark.parametrize(
    "make",
    [
        lambda: box([10**6] * 2, [1, 1]),
        lambda: box([10**200] * 3, [1, 1, 1], simplices=False),
        lambda: disk(10**6),
        lambda: refine(box([2, 2], [1, 1]), 20),
    ],
)
def test_a_huge_mesh_is_refused_before_it_is_made(make):
    with pytest.raises(ModelError, match=r"GB of memory.*Use fewer cells"):
        make()


@pytest.mark.parametrize("times", [-1, 10**12])
def test_a_negative_or_huge_refinement_count_is_refused(times):
    with pytest.raises(ModelError, match="cannot be refined"):
        refine(box([1, 1], [1, 1]), times)


def test_cgroup_v1_and_v2_limits_are_read(tmp_path):
    files = {
        "proc/self/cgroup": "3:cpu:/other\n4:memory:/old\n0::/job/step\n",
        "sys/fs/cgroup/memory/old/memory.limit_in_bytes": "500\n",
        "sys/fs/cgroup/memory/old/memory.stat": "total_cache 300\ntotal_rss 100\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
        "sys/fs/cgroup/job/memory.max": "1000\n",
        "sys/fs/cgroup/job/memory.stat": "anon 300\nfile 600\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(cgroup_unused_memory(tmp_path)) == [400, 700]


@pytest.mark.skipif(not psutil.LINUX, reason="Other systems do not enforce these limits.")
@pytest.mark.parametrize(
    ("flag", "kind", "used"),
    [("-v", resource.RLIMIT_AS, "vms"), ("-d", resource.RLIMIT_DATA, "data")],
)
def test_the_limits_of_ulimit_count(flag, kind, used):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (getattr(psutil.Process().memory_info(), used) + 2 * 10**8, before[1]))
    try:
        require_memory(10**5, "triangle", "a mesh")
        with pytest.raises(ModelError, match=f"ulimit {flag}"):
            require_memory(2 * 10**6, "triangle", "a mesh")
    finally:
        resource.setrlimit(kind, before)
