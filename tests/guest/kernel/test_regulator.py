"""The regulator. On Arm, instructions stand in for misses, and on x86 page faults do."""

import pytest

from tests.guest.kernel.loading import call, call_each, loaded_module, put_programs
from tests.workers.machines import run_once

pytestmark = pytest.mark.guest

TOLERANCE = 0.15
MOVES = [(policy, mover) for policy in ("fifo", "deadline") for mover in ("nobody", "rival", "itself")]
# The x86 guest takes only some hundreds of page faults a second on a busy machine.
SLOW_PERIOD = 0.1


@pytest.fixture(scope="module")
def regulated_arm(arm):
    put_programs(arm)
    with loaded_module(arm):
        yield arm


@pytest.fixture(scope="module")
def xeon(watched_xeon):
    with loaded_module(watched_xeon):
        yield watched_xeon


def allowance(seen, budget, period):
    """What the budget allows in the time observed, which may begin and end within a period."""
    return budget * (seen["seconds"] / period + 2)


@pytest.mark.parametrize("policy", ["fifo", "deadline"])
def test_counter_overflows_hold_a_job_to_each_budget(regulated_arm, policy):
    """This guest's clock follows its instructions, so a busy machine does not change the result."""
    period, budgets = 0.001, [20_000, 50_000, 120_000]
    free, *limited = call(regulated_arm, "budgets.instruction_rates", policy, budgets, period)
    free_rate = free["events"] / free["seconds"]
    assert free_rate * period > 1.3 * max(budgets) and free["held"] == [0]
    for budget, seen in zip(budgets, limited, strict=True):
        rate, periods = seen["events"] / seen["seconds"], seen["seconds"] / period
        print(f"{policy}, {budget} a period: ran at {rate * period / budget:.3f} of its budget; {seen}")
        assert rate * period == pytest.approx(budget, rel=TOLERANCE)
        assert seen["overflows"] > 0.8 * periods
        assert seen["held"][0] / seen["seconds"] == pytest.approx(1 - rate / free_rate, abs=0.1)


@pytest.fixture(scope="module")
def moved(xeon):
    results = call_each(xeon, "budgets.fault_rates", [(*case, SLOW_PERIOD) for case in MOVES])
    return dict(zip(MOVES, results, strict=True))


@pytest.mark.parametrize(("policy", "mover"), MOVES)
def test_a_job_on_two_cpus_gains_nothing_by_moving(moved, policy, mover):
    result, period = moved[policy, mover], SLOW_PERIOD
    print(policy, mover, result)
    assert 0 < result["held"]["events"] <= allowance(result["held"], result["budget"], period) * (1 + TOLERANCE)
    assert mover == "nobody" or result["moves"] > 2
    if sum(result["held"]["held"]) < result["held"]["seconds"] / 4:
        pytest.skip("the machine is so busy that the budget hardly held the job back")


def test_jobs_on_one_cpu_share_its_budget(xeon):
    period, budget = SLOW_PERIOD, 4
    seen = call(xeon, "budgets.two_jobs", period, budget)
    assert 0 < seen["events"] <= allowance(seen, budget, period) * (1 + TOLERANCE)


def test_a_held_job_can_be_killed(regulated_arm):
    seen = call(regulated_arm, "budgets.kill_held_job", 0.1, 8_000_000)
    assert seen["held"] > 0.01 and seen["killed"] < seen["ended"] < 0.09


@pytest.mark.parametrize("clock", ["cpu-clock", "task-clock"])
def test_a_budget_of_time_gives_that_share_of_each_period(regulated_arm, clock):
    """A clock also counts while its job is held, which must not keep the job held for ever."""
    free, limited = call(regulated_arm, "budgets.instruction_rates", "fifo", [400_000], 0.001, clock)
    share = (limited["events"] / limited["seconds"]) / (free["events"] / free["seconds"])
    assert share == pytest.approx(0.4, rel=TOLERANCE)


def test_a_profile_does_not_count_the_hold_as_work(regulated_arm, make_host):
    # A level is about 16,000 instructions a millisecond.
    knobs = {"bandwidth": {"kind": "regulator", "event": "instructions", "unit": 1000}}
    table = {"state_directory": None, "knobs": knobs, **regulated_arm.host_table()}
    command = ["awk", "BEGIN { for (i = 0; i < 10000; i++); }"]
    host = make_host(command, grid={"bandwidth": "3,100"}, counters=["instructions"], **table)
    host.open()
    tight, loose = (run_once(host, level) for level in (3, 100))
    host.close()
    assert tight.record["settings"]["bandwidth"]["held_seconds"] > loose.profile.time[-1] / 2
    assert tight.profile.counts.sum() == pytest.approx(loose.profile.counts.sum(), rel=0.05)
