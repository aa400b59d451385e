"""What the agent knows of the module must be what the C source says."""

import hashlib
import re
import subprocess
from importlib.resources import files

import pytest

from tests.system import require_program
from workers.agent.faults import Fault
from workers.agent.kernel import device
from workers.agent.kernel.presence import VERSION
from workers.agent.kernel.tables import PackedTables, Setting
from workers.kernel import module_sources

TABLES = {
    "version": 1,
    "programs": {"b": {"first_phase": 2, "boundaries": []}, "a": {"first_phase": 0, "boundaries": [2.5]}},
    "spare": [1, 0],
    "rates": [[1, 2], [3, 4], [5, 6]],
    "choices": [[0, 0], [0, 0], [0, 0]],
    "idle_context": 0,
}


def test_the_agent_expects_the_version_of_this_source():
    code = "".join(text for name, text in sorted(module_sources().items()) if name != "Kbuild")
    digest = hashlib.sha256(code.encode()).hexdigest()[:12]
    assert digest == VERSION, f"the C source has changed: set VERSION in workers/agent/kernel/presence.py to {digest}"


def test_the_requests_have_the_numbers_and_sizes_of_the_header(tmp_path):
    requests = ("REGULATE", "SET_BUDGETS", "START_DNA", "ADD_JOB", "STATUS")
    expected = {name: getattr(device, name).number for name in requests}
    expected |= {name: getattr(device, name) for name in ("MAX_CORES", "MAX_BUDGET", "LOG_TIMES")}
    claims = [f'_Static_assert(GENPROF_{name} == {value}ULL, "{name}");' for name, value in expected.items()]
    (tmp_path / "claims.c").write_text("\n".join(['#include "interface.h"', *claims]))
    compiler = [require_program("gcc", "gcc"), "-fsyntax-only", f"-I{files('workers.kernel')}"]
    subprocess.run([*compiler, tmp_path / "claims.c"], check=True)


def test_each_fault_of_the_module_has_a_message():
    listed = re.search(r"enum genprof_fault \{(.*?)\}", module_sources()["interface.h"], re.DOTALL)[1]
    assert len(re.findall(r"GENPROF_\w+", listed)) == len(device.FAULTS)


def test_each_c_file_carries_the_licence_tag():
    assert all("SPDX-License-Identifier: GPL-2.0" in text.splitlines()[0] for text in module_sources().values())


def test_programs_are_numbered_by_their_phases_and_boundaries_become_counts():
    packed = PackedTables(TABLES, [Setting()], progress_unit=0.5)
    assert packed.programs == {"a": 0, "b": 1}
    assert (list(packed.first_phases), packed.ends[0]) == ([0, 2, 3], 5)


@pytest.mark.parametrize("change", [{"version": 2}, {"spare": [2, 0]}, {"choices": [[0, 0]]}])
def test_tables_that_the_module_would_misread_are_not_handed_over(change):
    with pytest.raises(Fault, match="allocation tables"):
        PackedTables(TABLES | change, [Setting()]).fields()
