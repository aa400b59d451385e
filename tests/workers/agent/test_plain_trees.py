"""A `sysroot` of ordinary files, such as a user makes to try a campaign without the hardware."""

import pytest

from tests.workers.machines import CORE, PAPER_GRID, findings, run_once

CPUFREQ = f"sys/devices/system/cpu/cpu{CORE}/cpufreq"
FEWEST_FILES = {
    "sys/fs/resctrl/schemata": "L3:0=fffff",
    "sys/fs/resctrl/info/L3/cbm_mask": "fffff",
    "sys/fs/resctrl/info/L3/num_closids": "4",
    "sys/kernel/debug/memguard/limit": "mb" + " 1000" * (CORE + 1),
    f"{CPUFREQ}/scaling_governor": "powersave",
    **{f"{CPUFREQ}/{name}_min_freq": "1200000" for name in ("scaling", "cpuinfo")},
    **{f"{CPUFREQ}/{name}_max_freq": "2300000" for name in ("scaling", "cpuinfo")},
}


def plant(root, files):
    for name, text in files.items():
        if text is not None:
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(f"{text}\n")
    return str(root)


@pytest.mark.parametrize("bandwidth", [{}, {"kind": "mba", "unit": 10}], ids=["memguard", "mba"])
def test_a_copied_tree_is_set_and_put_back(make_host, make_plain_xeon, bandwidth):
    xeon = make_plain_xeon(domains=(1, 0), mba=True, memguard="read_limit")
    before = xeon.state()
    host = make_host(grid=PAPER_GRID | {"bandwidth": "1:10"}, knobs={"bandwidth": bandwidth}, sysroot=xeon.sysroot)
    report = host.open()
    assert "change nothing" in findings(report, "warning")["sysroot"]
    assert report.platform["knobs"] == "without effect"
    for context in [(20, 10, 2.3), (4, 3, 1.5)]:
        assert tuple(run_once(host, *context).record["applied"].values()) == context
    resctrl = xeon.folder / "sys/fs/resctrl"
    assert (resctrl / "schemata").read_text() == "L3:1=ffff0;0=fffff\nMB:1=100;0=100\n"
    assert (resctrl / f"genprof-cpu{CORE}/schemata").read_text().startswith("L3:1=f;0=fffff\n")
    host.close()
    assert xeon.state() == before


def test_a_sysroot_that_does_not_exist_is_named_first(make_host, tmp_path):
    missing = findings(make_host(grid=PAPER_GRID, sysroot=str(tmp_path / "typo")).check(), "missing")
    assert next(iter(missing)) == "sysroot" and "no folder" in missing["sysroot"]


def test_the_fewest_files_are_enough(make_host, tmp_path):
    root = tmp_path / "root"
    host = make_host(grid=PAPER_GRID, sysroot=plant(root, FEWEST_FILES))
    host.open()
    assert run_once(host, 7, 12, 2.1).record["applied"] == {"cache": 7, "bandwidth": 12, "frequency": 2.1}
    host.close()
    left = {str(path.relative_to(root)): path.read_text().strip() for path in root.rglob("*") if path.is_file()}
    assert left == FEWEST_FILES


@pytest.mark.parametrize("text", [None, "junk"])
def test_a_file_that_is_absent_or_garbled_is_named(make_host, tmp_path, text):
    spoilt = {"axis cache": "sys/fs/resctrl/info/L3/num_closids", "axis frequency": f"{CPUFREQ}/cpuinfo_max_freq"}
    sysroot = plant(tmp_path / "root", FEWEST_FILES | dict.fromkeys(spoilt.values(), text))
    missing = findings(make_host(grid=PAPER_GRID, sysroot=sysroot).check(), "missing")
    assert set(missing) == set(spoilt)
    assert all(name in missing[subject] for subject, name in spoilt.items())
