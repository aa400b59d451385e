"""Hardware counters on the Arm guest. There an instruction takes 4 ns and a cycle 1 ns, so CPU time tells the truth."""

import pytest

from tests.workers.machines import findings, run_once

pytestmark = pytest.mark.guest

INSTRUCTIONS_PER_MS, CYCLES_PER_MS = 250_000, 1_000_000
LOOP = "awk 'BEGIN { for (i = 0; i < 50000; i++); }'"


@pytest.fixture
def count(arm, make_host):
    """Runs a shell command once, and returns the run with each counter's total."""

    def run(command, counters):
        host = make_host(["sh", "-c", command], counters=counters, **arm.host_table(), state_directory=None)
        assert not findings(host.open(), "missing")
        result = run_once(host)
        return result, dict(zip(counters, result.profile.counts.sum(axis=0), strict=True))

    return run


def test_instructions_and_cycles_match_the_cpu_time_of_a_program_and_its_children(count):
    counters = ["instructions", "cycles", "instructions:u", "instructions:k", "armv8_pmuv3/inst_retired/", "task-clock"]
    result, totals = count(f"{LOOP}; sleep 0.3; {LOOP}", counters)
    assert set(result.record["counted_fraction"].values()) == {1}
    assert totals["instructions"] == pytest.approx(totals["task-clock"] * INSTRUCTIONS_PER_MS, rel=0.03)
    assert totals["cycles"] == pytest.approx(totals["task-clock"] * CYCLES_PER_MS, rel=0.03)
    assert totals["armv8_pmuv3/inst_retired/"] == pytest.approx(totals["instructions"], rel=0.01)
    assert totals["instructions:u"] + totals["instructions:k"] == pytest.approx(totals["instructions"], rel=0.03)
    # Each turn of a loop takes well over a hundred instructions, and nothing is counted during the sleep.
    assert totals["instructions:u"] > 2 * 50_000 * 100
    assert 0 in result.profile.counts[:, 0]


def test_multiplexed_counts_are_scaled_up_and_called_estimates(count):
    # The core has six general counters. These are nine spellings of its raw event for instructions.
    spellings = [f"r{8:0{width}}" for width in range(1, 10)]
    result, totals = count(f"{LOOP}; {LOOP}", [*spellings, "task-clock"])
    for name in spellings:
        assert 0.5 < result.record["counted_fraction"][name] < 0.85
        assert totals[name] == pytest.approx(totals["task-clock"] * INSTRUCTIONS_PER_MS, rel=0.1)
    assert any("estimates" in warning for warning in result.warnings)


def test_an_event_that_the_core_lacks_is_found_by_the_check(arm, make_host):
    host = make_host(counters=["instructions", "llc_misses"], **arm.host_table(), state_directory=None)
    assert list(findings(host.check(), "missing")) == ["counter llc_misses"]
