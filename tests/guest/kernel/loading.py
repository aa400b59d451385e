"""Putting the module, and programs that use it, into a guest."""

import io
import json
import tarfile
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

from tests.guest.kernel.builds import module_for

MODULE = "/tmp/genprof.ko"
PROGRAMS = "/tmp/programs"


@contextmanager
def loaded_module(guest):
    """Loads the module, as `hosts install` would. In the end it must unload, and the kernel must have no complaint."""
    guest.put(MODULE, module_for(guest.machine))
    guest.shell(f"insmod {MODULE}")
    try:
        yield guest
    finally:
        unloading = guest.run("rmmod genprof")
    assert guest.complaints() == []
    assert unloading.returncode == 0, unloading.stderr


def put_programs(guest):
    """Copies the agent and the files of inside/ to the guest."""
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        agent = Path(str(files("workers.agent")))
        for path in agent.rglob("*.py"):
            tar.add(path, f"workers/agent/{path.relative_to(agent)}")
        for path in Path(__file__).with_name("inside").glob("*.py"):
            tar.add(path, path.name)
    guest.shell(f"mkdir -p {PROGRAMS} && tar -x -C {PROGRAMS}", archive.getvalue())


def call(guest, function, *arguments, timeout=1200):
    """What a function of inside/, such as "budgets.two_jobs", returns in the guest."""
    return call_each(guest, function, [arguments], timeout)[0]


def call_each(guest, function, cases, timeout=1200):
    """The same for each tuple of arguments. Starting Python in a guest takes longer than most cases do."""
    source = f"""import json, sys
sys.path.append({PROGRAMS!r})
import {function.partition(".")[0]}
print(json.dumps([{function}(*case) for case in {cases!r}]))"""
    return json.loads(guest.python(source, timeout))
