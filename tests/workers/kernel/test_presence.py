"""What the check and `hosts install` say about a host, from trees of files. No module is ever loaded here."""

import os
from types import SimpleNamespace

import pytest

from tests.workers.machines import findings
from workers.agent.faults import Lacking
from workers.agent.hardware import Hardware
from workers.agent.kernel.dna import probe_kernel_dna
from workers.agent.kernel.presence import SYMBOLS, VERSION, obstacles, require_module

RELEASE = "6.12.9+deb12-rt-amd64"
SYMVERS = f"lib/modules/{RELEASE}/build/Module.symvers"
LOADED = {"sys/module/genprof/version": VERSION, "dev/genprof": ""}


def exports(*names):
    return "".join(f"0x12345678\t{name}\tvmlinux\tEXPORT_SYMBOL_GPL\t\n" for name in names)


READY = {SYMVERS: exports(*SYMBOLS), "proc/modules": "", "bin/gcc": "", "bin/make": ""}


def write_tree(root, texts):
    for name, text in texts.items():
        if text is not None:
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(text)
            (root / name).chmod(0o755)
    return root


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({}, []),
        ({"sys/kernel/security/lockdown": "[none] integrity confidentiality"}, []),
        ({"bin/gcc": None}, ["no compiler"]),
        ({"bin/make": None, SYMVERS: None}, [f"apt-get install linux-headers-{RELEASE}", "no make"]),
        ({SYMVERS: exports(*set(SYMBOLS) - {"task_work_add"})}, ["does not export task_work_add"]),
        ({"sys/kernel/security/lockdown": "none [integrity] confidentiality"}, ["Secure Boot"]),
        ({"sys/module/module/parameters/sig_enforce": "Y\n"}, ["only signed modules"]),
        ({"proc/sys/kernel/modules_disabled": "1\n"}, ["modules_disabled"]),
        ({"proc/modules": None}, ["without support for modules"]),
    ],
)
def test_each_obstacle_is_named(tmp_path, monkeypatch, change, said):
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    found = list(obstacles(write_tree(tmp_path, READY | change), RELEASE, "x86_64"))
    assert len(found) == len(said) and all(words in str(lack) for words, lack in zip(said, found, strict=True))


@pytest.mark.parametrize(
    ("release", "machine", "said"),
    [
        ("5.15.0-91-generic", "x86_64", "Linux 5.15.0"),
        ("6.13-rc1", "x86_64", "Linux 6.13"),
        (RELEASE, "s390x", "s390x"),
    ],
)
def test_an_unsupported_kernel_is_named(tmp_path, release, machine, said):
    assert f"does not support {said}" in str(next(obstacles(write_tree(tmp_path, READY), release, machine)))


@pytest.mark.parametrize(
    ("texts", "said"),
    [
        ({}, "is not loaded.*genprof hosts install"),
        (LOADED | {"sys/module/genprof/version": "0ld"}, f"version 0ld.*needs {VERSION}.*genprof hosts install"),
        (LOADED | {"dev/genprof": None}, "there is no .*dev/genprof"),
    ],
)
def test_a_module_that_cannot_be_used_is_noticed(tmp_path, texts, said):
    with pytest.raises(Lacking, match=said):
        require_module(write_tree(tmp_path, texts))


@pytest.mark.parametrize(
    ("knob", "status", "said"),
    [
        ({"event": "page-faults:k"}, "missing", "user mode only"),
        ({"event": "page-fualts"}, "missing", "Did you mean 'page-faults'?"),
        ({"unit": 0.01}, "missing", "less than one event"),
        ({"unit": 1e12}, "missing", "cannot count"),
        pytest.param(
            {"event": "page-faults", "period": 0.002},
            "ok",
            "72 MB/s a level, counting page-faults every 2 ms",
            marks=pytest.mark.skipif(os.geteuid() != 0, reason="only root may count on a whole CPU"),
        ),
    ],
)
def test_the_check_of_the_regulator(make_host, tmp_path, knob, status, said):
    sysroot, knobs = write_tree(tmp_path / "root", LOADED), {"bandwidth": {"kind": "regulator", **knob}}
    host = make_host(kind="local", grid={"bandwidth": "1:20"}, knobs=knobs, sysroot=str(sysroot))
    assert said in findings(host.check(), status)["axis bandwidth"]


CPU = "sys/devices/system/cpu/cpu"
TWO_CPUS = {f"{CPU}{cpu}/cpufreq/scaling_driver": "intel_cpufreq" for cpu in (1, 2)}


def probe_tasksets(root, bandwidth="regulator", totals=("cache", "bandwidth")):
    kinds = {"cache": "resctrl", "bandwidth": bandwidth, "frequency": "cpufreq"}
    tasksets = {"totals": dict.fromkeys(totals, 20), "frequency_axis": "frequency"}
    workload = {"knobs": {axis: {"kind": kind} for axis, kind in kinds.items()}, "tasksets": tasksets}
    return probe_kernel_dna(SimpleNamespace(hardware=Hardware(root), workload=workload), [1, 2])


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({f"{CPU}2/cpufreq/scaling_driver": "intel_pstate"}, "echo passive > .*intel_pstate/status"),
        ({f"{CPU}2/cpufreq/scaling_driver": "pcc-cpufreq"}, "'pcc-cpufreq' cannot change the frequency"),
        ({f"{CPU}1/cpufreq/related_cpus": "1 2"}, "some of these share one"),
        ({f"{CPU}2/topology/physical_package_id": "1"}, "divides one cache"),
    ],
)
def test_cpus_that_the_module_cannot_allocate_are_refused(tmp_path, change, said):
    with pytest.raises(Lacking, match=said):
        probe_tasksets(write_tree(tmp_path, LOADED | TWO_CPUS | change))


def test_a_knob_that_the_module_cannot_set_may_only_have_a_fixed_axis(tmp_path):
    root = write_tree(tmp_path, LOADED | TWO_CPUS)
    assert VERSION in probe_tasksets(root, "mba", totals=["cache"])
    with pytest.raises(Lacking, match="cannot set axis 'bandwidth'"):
        probe_tasksets(root, "mba")
