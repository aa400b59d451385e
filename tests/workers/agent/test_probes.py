"""The memory that the agent reads itself: the probes' walk, and the buffer that evicts old cache lines."""

import itertools
import os

import pytest

from tests.workers.agent.test_plain_trees import plant
from workers.agent.hardware import Hardware
from workers.agent.knobs.eviction import Evictor
from workers.agent.probes import _steps_of_pass

MEBIBYTE = 2**20


@pytest.mark.parametrize("size", [MEBIBYTE, 2048 * 4224 + 1, 14 * MEBIBYTE, 40 * MEBIBYTE + 77])
def test_a_pass_reads_every_second_line_once_in_short_steps_of_like_length(size):
    steps = [range(size)[step] for step in _steps_of_pass(size)]
    assert sorted(itertools.chain(*steps)) == list(range(0, size, 128))
    assert 0.9 * max(map(len, steps)) <= min(map(len, steps)) and max(map(len, steps)) <= 2048


@pytest.mark.parametrize("own, visited", [({0, 3}, [{3}]), ({0, 1}, [{3, 4}])], ids=["usual", "isolated cache"])
def test_lines_are_evicted_from_another_cpu_on_the_cores_cache(tmp_path, monkeypatch, own, visited):
    files = {"online": "0-4"}
    for cpu in range(5):
        files |= {f"cpu{cpu}/cache/index3/id": int(cpu >= 2), f"cpu{cpu}/cache/index3/size": "64K"}
    plant(tmp_path / "sys/devices/system/cpu", files)
    moves = []

    def move(pid, cpus):
        if not cpus:
            raise OSError("Invalid argument")
        moves.append(cpus)

    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: own)
    monkeypatch.setattr(os, "sched_setaffinity", move)
    Evictor(Hardware(tmp_path)).evict(2)
    assert moves == [*visited, own]
