"""The agent's parsers and sums, and the knobs on several cores at once."""

import ast
import itertools
import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from tests.locations import ROOT
from workers.agent.events import parse_event
from workers.agent.faults import Lacking
from workers.agent.protocol import messages
from workers.hosts.base import RunFailedError
from workers.hosts.machine.result import interval_counts, run_result
from workers.hosts.machine.settings import SshHostSettings
from workers.ssh.address import parse_address


@pytest.mark.parametrize("path", sorted((ROOT / "workers/agent").rglob("*.py")), ids=lambda path: path.name)
def test_the_agent_needs_only_python_38_and_itself(path):
    for node in ast.walk(ast.parse(path.read_text(), feature_version=(3, 8))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for name in [alias.name for alias in node.names] if isinstance(node, ast.Import) else [node.module]:
                assert name.startswith("workers.agent") or name.split(".")[0] in sys.stdlib_module_names


@given(st.lists(st.dictionaries(st.text(), st.text())), st.integers(1, 40))
def test_messages_survive_any_cutting_and_heartbeats(sent, size):
    stream = b"".join(b"\n" + json.dumps(message).encode() + b"\n" for message in sent) + b'{"cut": "sho'
    assert list(messages(stream[start : start + size] for start in range(0, len(stream), size))) == sent


@pytest.fixture
def pmus(tmp_path):
    files = {
        "type": "4",
        "format/event": "config:0-7,32-35",
        "format/umask": "config:8-15",
        "format/edge": "config:18",
        "format/offcore_rsp": "config1:0-63",
        "events/mem-loads": "event=0xcd,umask=0x1",
    }
    for name, text in files.items():
        (tmp_path / "cpu" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "cpu" / name).write_text(text + "\n")
    return tmp_path


@pytest.mark.parametrize(
    "name, kind, configs, modes",
    [
        ("instructions", 0, (1, 0, 0), ""),
        ("llc_requests", 0, (2, 0, 0), ""),
        ("llc_misses:u", 0, (3, 0, 0), "u"),
        ("page_faults", 1, (2, 0, 0), ""),
        ("LLC-load-misses", 3, (0x10002, 0, 0), ""),
        ("dTLB-stores", 3, (0x103, 0, 0), ""),
        ("r412e", 4, (0x412E, 0, 0), ""),
        ("cpu/event=0x2e,umask=0x41,edge/k", 4, (0x4412E, 0, 0), "k"),
        ("cpu/event=0x1b7,offcore_rsp=5/", 4, (0x1000000B7, 5, 0), ""),
        ("cpu/mem-loads/", 4, (0x1CD, 0, 0), ""),
    ],
)
def test_events_are_named_as_in_perf(pmus, name, kind, configs, modes):
    assert parse_event(name, pmus) == (name, kind, configs, modes)


@pytest.mark.parametrize(
    "name", ["", "cpu/umask=256/", "cpu/colour=1/", "gpu/event=1/", "cpu/event=x/", "cpu/,/", "rxyz"]
)
def test_other_names_are_refused(pmus, name):
    with pytest.raises(Lacking):
        parse_event(name, pmus)


@given(st.integers(1, 50), st.lists(st.tuples(st.integers(0, 100), st.integers(0, 100)), min_size=1, max_size=20))
def test_a_steady_rate_is_recovered_however_it_is_multiplexed(rate, spans):
    steps = [(running * rate, running + waiting, running) for running, waiting in [(1, 0), *spans]]
    counts, coverage = interval_counts(np.cumsum(steps, axis=0)[:, None, :])
    assert counts[:, 0] == pytest.approx([enabled * rate for _, enabled, _ in steps])
    assert coverage[0] == pytest.approx(sum(step[2] for step in steps) / sum(step[1] for step in steps))


def reply(*reading):
    return {
        "times": [0.01],
        "readings": reading,
        "units": [1],
        "applied": {},
        "core": 0,
        "started": 0,
        "exit_status": 0,
    }


@pytest.mark.parametrize(
    "times, late",
    [
        ([0.01, 0.431], True),
        ([0.431], True),
        (np.arange(1, 30) * 0.02, True),
        ([*np.arange(1, 3000) * 0.01, 32], True),
        ([*np.arange(1, 40) * 0.01, 0.431], False),
        ([0.01, 0.04], False),
    ],
    ids=["two samples", "one sample", "every second beat", "a long stall", "a short stall", "a short run"],
)
def test_a_run_that_lost_many_samples_is_warned_of(times, late):
    answer = reply(*[1, 1, 1] * len(times)) | {"times": list(times), "interval": 0.01}
    assert any("samples came far later" in said for said in run_result(answer, ["cycles"], {}).warnings) == late


@pytest.mark.parametrize(
    "name, kind, config",
    [
        ("instructions", 0, 10 << 32 | 1),
        ("LLC-loads", 3, 10 << 32 | 2),
        ("r412e", 10, 0x412E),
        ("cpu/event=5/", 10, 5),
        ("cpu_atom/event=5/", 10, 5),
        ("page-faults", 1, 2),
    ],
)
def test_on_a_hybrid_cpu_events_go_to_the_pmu_of_the_core(pmus, name, kind, config):
    atom = (pmus / "cpu").rename(pmus / "cpu_atom")
    (atom / "type").write_text("10\n")
    assert parse_event(name, pmus, atom) == (name, kind, (config, 0, 0), "")


def test_multiplexing_is_recorded_and_warned_of():
    result = run_result(reply(50, 1000, 250), ["cycles"], {})
    assert result.profile.counts.tolist() == [[200]]
    assert result.record["counted_fraction"] == {"cycles": 0.25}
    assert "cycles shared hardware counters" in result.warnings[0]


def test_an_event_that_was_never_counted_is_not_taken_for_zero():
    with pytest.raises(RunFailedError, match="never got a hardware counter"):
        run_result(reply(0, 1000, 0), ["cycles"], {})


@pytest.mark.parametrize(
    "text, parts",
    [("xeon", (None, "xeon", None)), ("me@lab@xeon.lab:2", ("me@lab", "xeon.lab", 2)), ("[::1]:22", (None, "::1", 22))],
)
def test_addresses_are_read(text, parts):
    assert parse_address(text) == parts


@pytest.mark.parametrize(
    "table",
    [
        *({"address": text} for text in ("", "-oProxyCommand=x", "a b", "me:password@xeon", "xeon:0", "xeon:70000")),
        {"key": "-----BEGIN OPENSSH PRIVATE KEY-----\nabc"},
        {"knobs": {"fan": {"apply": ["set-fan"]}}},
        {"knobs": {"fan": {"apply": ["set-fan", "{value}"], "kind": "mba"}}},
        {"knobs": {"fan": {"apply": ["set-fan", "{value}"], "restore": ["set-fan", "{value}"]}}},
    ],
    ids=str,
)
def test_bad_host_tables_are_refused(table):
    with pytest.raises(ValidationError):
        SshHostSettings.model_validate({"name": "xeon", "kind": "ssh", "address": "xeon"} | table)


SEVERAL_CORES = """
import json, sys
from pathlib import Path
from workers.agent import hardware, journal
from workers.agent.knobs.kinds import make_knobs
tables = {"cache": {"kind": "resctrl", "unit": 1}, "bandwidth": {"kind": "memguard", "unit": 72}}
book, cores, steps = journal.Journal(Path(sys.argv[2])), *json.loads(sys.argv[3])
try:
    for knob in make_knobs(tables, cores, hardware.Hardware(Path(sys.argv[1])), book, None).values():
        knob.probe([2, 20])
        knob.prepare()
        for levels in steps:
            knob.apply(dict(zip(cores, levels)))
            assert [knob.read_back()[core]["level"] for core in cores] == levels
finally:
    book.undo()
"""


def set_several(xeon, state, cores, steps):
    command = [sys.executable, "-c", SEVERAL_CORES, xeon.sysroot, state, json.dumps([cores, steps])]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def test_four_cores_share_the_four_classes_of_a_haswell_without_overlap(make_xeon, tmp_path):
    xeon = make_xeon()
    before = xeon.state()
    done = set_several(xeon, tmp_path, [1, 2, 3, 4], [[5, 5, 5, 5], [14, 2, 2, 2], [2, 2, 2, 14], [2, 9, 2, 3]])
    assert done.returncode == 0, done.stderr
    partitioned = xeon.resctrl.history[3:-1]
    assert len(partitioned) > 8
    for groups in partitioned:
        assert not any(a["L3", 0] & b["L3", 0] for a, b in itertools.combinations(groups.values(), 2))
    assert xeon.state() == before


def test_two_more_groups_are_refused_beside_two_foreign_ones(make_xeon, tmp_path):
    xeon = make_xeon()
    xeon.resctrl.mkdir("one")
    xeon.resctrl.mkdir("two")
    assert "one, two leave 1" in set_several(xeon, tmp_path, [1, 2], [[5, 5]]).stderr
    assert xeon.changes == []
