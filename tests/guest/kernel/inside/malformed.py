"""Runs in an emulated Xeon: requests that the agent would never make."""

import fcntl
import os
import time
from contextlib import closing

from jobs import COMPUTING, Job, wait_for
from xeon import CPUS, FAULTS, PERIOD, PROGRESS, pack, prepared, snapshot

from workers.agent.kernel import device as requests

# The fields of START_DNA, in order.
FIELDS = [
    *("type", "exclude_user", "exclude_kernel", "config", "config1", "config2", "cpu_count"),
    *(f"cpu{core}" for core in range(requests.MAX_CORES)),
    *("tick_ns", "tasks", "log_rows", "cache_ways", "fewest_ways", "spare_rows", "spare_columns", "program_count"),
    *("phase_count", "context_count", "idle_context", "first_phases", "ends", "rates", "choices", "contexts"),
]
ARRAYS = FIELDS[-5:]
HUGE = 2**32 - 1
# Each of these alone must be refused: a field's value, or an array's entry. A context is two entries.
BAD_FIELDS = {
    "type": [2, 5, 999],
    "config": [999],
    "cpu_count": [0, 65, 2**63],
    "cpu1": [0, CPUS[0], 7, HUGE],
    "tick_ns": [0, 1000, 2**63],
    "tasks": [0, 1025],
    "log_rows": [0, HUGE],
    "cache_ways": [0, 7, 33, HUGE],
    "fewest_ways": [0, 3, HUGE],
    "spare_rows": [65, HUGE],
    "spare_columns": [65, HUGE],
    "program_count": [0, 1, HUGE],
    "phase_count": [0, 5, HUGE],
    "context_count": [0, 1, HUGE],
    "idle_context": [HUGE],
    **{name: [0, 2**64 - 8] for name in ARRAYS},
}
BAD_ENTRIES = [
    *(("first_phases", index, value) for index, value in ((0, 1), (1, 0), (1, 6), (1, HUGE), (2, 7))),
    *(("ends", 1, 0), ("rates", -1, 2**30 + 1), ("choices", -1, HUGE), ("contexts", 2, 0), ("contexts", 2, 2**41)),
    *(("contexts", 3, ways | kilohertz << 32) for ways, kilohertz in ((0, 1), (1, 1), (21, 1), (2, 0))),
]


def regulation():
    return [FAULTS.type, 0, 1, *FAULTS.configs, len(CPUS), *CPUS, *[0] * 60, round(PERIOD * 1e9)]


def dna_fields(packed):
    values = [PROGRESS.type, 0, 0, *PROGRESS.configs, *regulation()[6:-1], 5_000_000, 8, 100, *packed.fields()]
    return dict(zip(FIELDS, values, strict=True))


def accepts(descriptor, request, values):
    try:
        fcntl.ioctl(descriptor, request.number, bytearray(request.layout.pack(*values)))
    except OSError:
        return False
    return True


def regulated_device():
    device = open(requests.PATH, "r+b", buffering=0)  # noqa: SIM115
    assert accepts(device, requests.REGULATE, regulation())
    return device


def wrongly_accepted(tables):
    """The bad requests that the module took. After all of them it must still take a good one."""
    taken = []
    with prepared():
        before, packed = snapshot(), pack(tables)
        good = dna_fields(packed)
        with open(requests.PATH, "r+b", buffering=0) as device:
            early = {
                "budgets before a regulator": (requests.SET_BUDGETS, [1] * 64),
                "a job before DNA": (requests.ADD_JOB, [0, 0, 1, 0]),
                "budgets in tables before a regulator": (requests.START_DNA, good.values()),
                "a period of nothing": (requests.REGULATE, [*regulation()[:-1], 0]),
                "regulating the kernel": (requests.REGULATE, [*regulation()[:2], 0, *regulation()[3:]]),
                "an unknown request": (requests.ADD_JOB._replace(ordinal=0), [0, 0, 1, 0]),
            }
            taken += [name for name, request in early.items() if accepts(device, *request)]
        with regulated_device() as device:
            for budget in (0, 2**41):
                taken += [f"a budget of {budget}"] * accepts(device, requests.SET_BUDGETS, [budget] * 64)
            for name, value in ((name, value) for name, values in BAD_FIELDS.items() for value in values):
                taken += [f"{name} = {value}"] * accepts(device, requests.START_DNA, (good | {name: value}).values())
            for name, index, value in BAD_ENTRIES:
                array = getattr(packed, name)
                original, array[index] = array[index], value
                taken += [f"{name}[{index}] = {value}"] * accepts(device, requests.START_DNA, good.values())
                array[index] = original
            assert snapshot() == before, f"something has changed; taken so far: {taken}"
            assert accepts(device, requests.START_DNA, good.values())
            assert accepts(device, requests.ADD_JOB, [0, 0, os.getpid(), 0])
            late = {
                "a second DNA": (requests.START_DNA, good.values()),
                "a second regulator": (requests.REGULATE, regulation()),
                "budgets beside DNA's": (requests.SET_BUDGETS, [1] * 64),
                "a task too many": (requests.ADD_JOB, [8, 0, 1, 0]),
                "a program too many": (requests.ADD_JOB, [1, 2, 1, 0]),
                "another task's process": (requests.ADD_JOB, [1, 0, os.getpid(), 0]),
                **{f"process {pid}": (requests.ADD_JOB, [1, 0, pid, 0]) for pid in (0, -1, 30_000, 2**32 + 1)},
            }
            taken += [name for name, request in late.items() if accepts(device, *request)]
        assert snapshot() == before
    return taken


def scramble(packed, rng):
    """Fields for START_DNA, after random changes to some of them or to the arrays."""
    fields = dna_fields(packed)

    def changed(value):
        near = [value + 1, abs(value - 1), value ^ 1 << rng.randrange(32), 0, rng.randrange(64), rng.randrange(HUGE)]
        return rng.choice(near)

    for _ in range(rng.randint(1, 3)):
        if rng.random() < 0.5:
            name = rng.choice(list(BAD_FIELDS))
            fields[name] = changed(fields[name])
        else:
            array = getattr(packed, rng.choice(ARRAYS))
            index = rng.randrange(len(array))
            array[index] = changed(array[index])
    return fields


def try_malformed(tables, rng, most):
    """Makes scrambled requests until one is accepted, which must then run. Returns how many were refused."""
    with regulated_device() as device:
        for refused in range(most):
            packed = pack(tables)
            fields = scramble(packed, rng)
            if accepts(device, requests.START_DNA, fields.values()):
                with closing(Job(COMPUTING, "other", [fields["cpu0"]])) as job:
                    assert accepts(device, requests.ADD_JOB, [0, 0, job.pid, time.monotonic_ns()])
                    job.start()
                    wait_for(lambda: device.read(4096), "a decision")
                return refused
    return most
