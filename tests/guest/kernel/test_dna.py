"""DNA in the module, on the emulated Xeons."""

import itertools

import numpy as np
import pytest

from tests.guest.kernel.loading import call, call_each, loaded_module, put_programs
from tests.guest.kernel.made_up_tables import dvfs_tables

pytestmark = pytest.mark.guest

# The registers of the four CPUs' masks. As on the paper's Haswell, the last CPU is in the default class.
CLASSES = (1, 2, 3, 0)


@pytest.fixture(scope="module")
def xeon(watched_xeon):
    before = watched_xeon.state()
    with loaded_module(watched_xeon):
        assert watched_xeon.state() == before
        yield watched_xeon
    assert watched_xeon.state() == before


@pytest.fixture(scope="module")
def tables():
    return dvfs_tables()


def masks_of(levels):
    ways = [round(own[0]) for own in levels]
    return [(2**own - 1) << sum(ways[:core]) for core, own in enumerate(ways)]


@pytest.fixture(scope="module", params=["fifo", "deadline"])
def run(request, xeon, tables):
    return call(xeon, "deciding.run_jobs", tables.to_json(), request.param)


def test_each_logged_decision_is_the_simulators(run, tables):
    log = np.array(run["log"])
    times, tasks, phases, contexts = np.split(log, 4, axis=1)
    assert run["faults"] == []
    assert [tables.decide(row) for row in phases] == contexts.tolist()
    assert (tasks >= 0).all(axis=1).any() and (tasks[-1] == -1).all()
    assert (np.diff(times[:, 0]) >= 0).all() and (times[:, 1] >= 0).all()
    assert ((times[1:, 2] >= 0) == (np.diff(contexts, axis=0) != 0).any(axis=1)).all()
    # Both a context switch and the timer have led to a decision.
    assert {*(times[:, 3] >= 0)} == {True, False}
    for task in range(6):
        own = phases[tasks == task] - tables.first_phases[task % 2]
        assert (tasks == task).sum(axis=1).max() == 1
        assert own[0] == 0 and own[-1] == 2 and (np.diff(own) >= 0).all()


def test_the_registers_follow_the_decisions(run, tables):
    assert len({tuple(still["row"][-4:]) for still in run["stills"]}) > 2
    for still in run["stills"]:
        levels = tables.resources.contexts()[still["row"][-4:]]
        assert [cpu["mask"] for cpu in still["registers"]] == masks_of(levels)
        assert still["budgets"] == (2 * levels[:, 1]).tolist()
        assert [cpu["mhz"] for cpu in still["registers"]] == np.rint(1000 * levels[:, 2]).tolist()


def test_the_masks_pass_through_every_decision_and_never_overlap(run, tables):
    masks = {cpu["class"]: cpu["mask"] for cpu in run["idle"]["registers"]}
    states = [[masks[number] for number in CLASSES]]
    for number, mask in run["writes"]:
        masks[number] = mask
        states.append([masks[number] for number in CLASSES])
        assert not any(one & other for one, other in itertools.combinations(masks.values(), 2))
    decided = [masks_of(tables.resources.contexts()[row[-4:]]) for row in run["log"]]
    remaining = iter(states)
    assert len(states) > 6 and all(wanted in remaining for wanted, _ in itertools.groupby(decided))


INTERFERENCES = {
    "few ways": "more ways than the cache has",
    "short log": "log of decisions overflowed",
    "limit": "did not get the frequency",
    "governor": "did not get the frequency",
    "mask": "something else wrote a cache mask",
}


@pytest.fixture(scope="module")
def interfered(xeon, tables):
    results = call_each(xeon, "deciding.interfere", [(tables.to_json(), how) for how in INTERFERENCES])
    return dict(zip(INTERFERENCES, results, strict=True))


@pytest.mark.parametrize(("how", "said"), INTERFERENCES.items())
def test_what_goes_wrong_is_reported_and_other_peoples_changes_stay(interfered, how, said):
    result = interfered[how]
    expected = result["before"]
    if how == "mask":
        expected["registers"][0] |= {"mask": 0xF0000, "code_mask": 0xF0000}
    if how == "governor":
        expected["files"][1][0], expected["registers"][1]["mhz"] = "powersave\n", 1200
    assert len(result["faults"]) == 1 and said in result["faults"][0]
    assert result["after"] == expected


def test_every_bad_size_index_and_order_is_refused(xeon, tables):
    assert call(xeon, "malformed.wrongly_accepted", tables.to_json()) == []


def test_nothing_takes_the_module_or_a_cpu_away_while_it_is_in_use(xeon):
    assert call(xeon, "deciding.refusals_while_open") == {
        "unload": False,
        "open again": False,
        "take a CPU offline": False,
    }


def test_under_cdp_code_and_data_get_the_same_ways(scalable):
    tables = dvfs_tables(cores=2, cache="1:8")
    put_programs(scalable)
    with loaded_module(scalable):
        result = call(scalable, "deciding.masks_under_cdp", tables.to_json(), [1, 2])
    masks = masks_of(tables.resources.contexts()[result["row"][-2:]])
    assert [(cpu["mask"], cpu["code_mask"]) for cpu in result["during"]["registers"]] == [(m, m) for m in masks]
    assert result["during"]["default"]["mask"] == 2**11 - 1 - sum(masks)
    assert result["after"] == result["before"]
