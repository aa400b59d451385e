"""`genprof hosts install` on Debian's stock PREEMPT_RT kernel, and the module on Debian's 6.1.

Compiling in a guest takes many minutes. So a stand-in for make hands over a module that was built outside, unless
GENPROF_BUILD_IN_GUEST=1 gives the guest Debian's own compiler and headers.
"""

import os
import subprocess
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

from tests.guest.images.cache import cached
from tests.guest.images.debian import Archive
from tests.guest.kernel.builds import build_module, debian_headers, headers_of, module_for
from tests.guest.machines import STOCK
from tests.workers.machines import findings, run_once
from workers.agent.faults import Fault
from workers.agent.journal import Journal
from workers.agent.kernel import install
from workers.agent.kernel.presence import VERSION
from workers.kernel import module_sources

pytestmark = pytest.mark.guest

KNOBS = {"bandwidth": {"kind": "regulator", "event": "page-faults", "unit": 0.01, "period": 0.05}}
CAMPAIGN = """
name = "install"
grid.bandwidth = "1:1000"
measure = {{ contexts = 2, holdout = 0, counters = ["page-faults"] }}
benchmarks = [{{ name = "program", command = ["true"] }}]

[[hosts]]
name = "guest"
knobs.bandwidth = {{ kind = "regulator", event = "page-faults" }}
{keys}
"""
MAKE = """#!/bin/sh
for word; do case $word in M=*) folder=${word#M=};; esac; done
test -s $folder/Kbuild -a -s $folder/dna.c && cp /tmp/built.ko $folder/genprof.ko
"""
OTHER_VERSION = {
    "Kbuild": "obj-m := genprof.o\n",
    "genprof.c": '#include <linux/module.h>\nMODULE_LICENSE("GPL");\nMODULE_DESCRIPTION("");\nMODULE_VERSION("0ld");\n',
}


@pytest.fixture
def hosts(guest, cli, tmp_path):
    """Runs `genprof hosts ACTION` on the guest, and gives its exit status and all that it printed."""
    keys = "\n".join(f"{key} = {value!r}" for key, value in guest.host_table().items())
    (tmp_path / "campaign.toml").write_text(CAMPAIGN.format(keys=keys))

    def run(action):
        done = cli("hosts", action, tmp_path / "campaign.toml")
        return done.returncode, done.stdout + done.stderr

    yield run
    guest.shell("rmmod genprof; rm -rf /lib/modules /usr/bin/make /usr/bin/gcc")
    assert guest.complaints() == []


def give_stand_ins(guest):
    exports = (headers_of(guest.machine) / "Module.symvers").read_bytes()
    guest.put(f"/lib/modules/{guest.machine.kernel().release}/build/Module.symvers", exports)
    guest.put("/tmp/built.ko", module_for(guest.machine))
    guest.put("/usr/bin/make", MAKE, 0o755)
    guest.put("/usr/bin/gcc", "", 0o755)


def test_install_names_what_is_missing_and_then_replaces_another_version(guest, hosts, make_host):
    status, said = hosts("install")
    assert status != 0 and all(lack in said for lack in ("no compiler", "no make", "linux-headers-6.12"))
    assert "genprof" not in guest.shell("cat /proc/modules")

    guest.put("/tmp/other.ko", build_module(headers_of(guest.machine), sources=OTHER_VERSION))
    guest.shell("insmod /tmp/other.ko")
    status, said = hosts("check")
    assert status != 0 and "has version 0ld" in said

    give_stand_ins(guest)
    status, said = hosts("install")
    assert status == 0 and f"version {VERSION} is built" in said
    assert guest.shell("find /var/lib/genprof -name 'module-*' -o -name 'undo-*'") == ""

    host = make_host(["true"], grid={"bandwidth": "1:1000"}, knobs=KNOBS, state_directory=None, **guest.host_table())
    assert findings(host.open(), "missing") == {}
    tight, loose = (run_once(host, level).record["settings"]["bandwidth"] for level in (1, 1000))
    assert tight["events"] == 8 and tight["held_seconds"] > 0 == loose["held_seconds"]
    host.close()
    assert guest.shell("cat /sys/module/genprof/refcnt") == "0"


@pytest.mark.skipif(not os.environ.get("GENPROF_BUILD_IN_GUEST"), reason="slow: set GENPROF_BUILD_IN_GUEST=1")
def test_install_builds_with_debians_compiler_and_headers(boot_guest, make_host):
    guest = boot_guest(replace(STOCK, cores=1))
    packages = ["gcc", "make", f"linux-headers-{guest.machine.kernel().release}"]

    def build(folder, scratch):
        tree = Archive("amd64", scratch).unpack(packages, scratch / "tree", dependencies=True)
        # The guest keeps its files in memory.
        unneeded = ("./usr/share", "./boot", "./etc", "*/modules/*/kernel", "lto1", "*lto-dump*", "lib*san.*", "perl*")
        excluded = [f"--exclude={pattern}" for pattern in unneeded]
        subprocess.run(["tar", "-cf", folder / "tools.tar", "-C", tree, *excluded, "."], check=True)

    guest.shell("tar -x -C /", (cached("tools", packages, build) / "tools.tar").read_bytes(), timeout=3600)
    (installed,) = make_host(state_directory=None, **guest.host_table()).install()
    assert installed.status == "ok", installed
    assert guest.shell("cat /sys/module/genprof/version") == VERSION and guest.complaints() == []


def test_the_agent_builds_against_debians_6_1_headers_and_passes_on_the_compilers_words(tmp_path, monkeypatch):
    """This runs here, and not in a guest, so what it builds is not loaded."""
    for name in ("MAKEFLAGS", "MAKELEVEL", "MFLAGS"):
        monkeypatch.delenv(name, raising=False)
    headers = debian_headers("linux-headers-rt-amd64", "amd64")
    session = SimpleNamespace(state=tmp_path, journal=Journal(tmp_path), lifeline=SimpleNamespace(wait=time.sleep))
    image = install.build(session, module_sources(), headers)
    assert f"version={VERSION}".encode() in image and b"vermagic=6.1." in image
    with pytest.raises(Fault, match=r"(?s)does not build.*no such luck"):
        install.build(session, OTHER_VERSION | {"genprof.c": "#error no such luck"}, headers)
    assert list(tmp_path.iterdir()) == []
