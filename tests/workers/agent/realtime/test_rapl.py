"""Energy is either right or unknown."""

import time

import pytest

from tests.workers.agent.realtime.jobs import put
from workers.agent.faults import Lacking
from workers.agent.realtime.rapl import EnergyMeter, idle_power, package_zones, probe_energy

RANGE = 262143999938


def zone(root, energy, limit=RANGE, name="package-0", index=0):
    files = {"name": name, "energy_uj": energy, "max_energy_range_uj": limit}
    put(root / f"sys/class/powercap/intel-rapl/intel-rapl:{index}", files)


def joules(root, before, after, **keywords):
    zone(root, before, **keywords)
    meter = EnergyMeter(package_zones(root))
    zone(root, after, **keywords)
    meter.sample()
    return meter.joules


def test_energy_is_counted_across_a_wrap_around(tmp_path):
    assert joules(tmp_path, 262143000000, 500000) == pytest.approx(1.5, abs=1e-3)


@pytest.mark.parametrize(
    ("before", "after", "keywords"),
    [
        pytest.param(100, 900, {"name": "psys"}, id="no package"),
        pytest.param(100, 100, {}, id="stuck"),
        pytest.param(4_000_000_000, 900, {"limit": 0}, id="a range of 0"),
        pytest.param(0, 0, {"limit": -1}, id="a negative range"),
        pytest.param(900, 100, {"limit": ""}, id="an empty range"),
        pytest.param(900, 100, {"limit": 500}, id="beyond the range"),
        pytest.param(4_000_000_000, 900, {}, id="reset"),
        pytest.param(100, RANGE - 1, {}, id="a jump"),
        pytest.param("", 900, {}, id="empty at first"),
        pytest.param(100, "n/a", {}, id="no number later"),
    ],
)
def test_energy_without_a_working_counter_is_unknown(tmp_path, before, after, keywords):
    assert joules(tmp_path, before, after, **keywords) is None


def test_one_package_is_not_taken_for_two(tmp_path):
    zone(tmp_path, 100, name="package-1", index=1)
    assert joules(tmp_path, 100, 900) is None


@pytest.mark.parametrize(("limit", "message"), [(0, "range_uj holds 0"), ("", "not a number"), (RANGE, "stands still")])
def test_the_check_says_why_energy_will_be_unknown(tmp_path, limit, message):
    zone(tmp_path, 100, limit)
    with pytest.raises(Lacking, match=f"{message}, so it will be left blank"):
        probe_energy(tmp_path)


def test_idle_power_that_wavers_is_known_less_well(tmp_path):
    counts = iter([1_000_000] * 5 + [30_000_000] * 5)

    def wait(seconds):
        time.sleep(seconds + 0.001)
        zone(tmp_path, next(counts))

    zone(tmp_path, 0)
    idle = idle_power(package_zones(tmp_path), wait)
    assert 0 < idle.watts < 30 and idle.standard_error > 0.1 * idle.watts
