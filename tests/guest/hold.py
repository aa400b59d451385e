"""Holds a guest open while you work on a test: python -m tests.guest.hold haswell"""

import argparse
import shlex
import signal
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from tests.guest.machines import ARM, HASWELL, SCALABLE, STOCK, STOCK_6_1
from tests.guest.qemu import booted

MACHINES = {machine.kind: machine for machine in (STOCK, STOCK_6_1, HASWELL, SCALABLE, ARM)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("kind", choices=MACHINES)
    for name in ("--sockets", "--cores", "--threads"):
        parser.add_argument(name, type=int)
    parser.add_argument("--boot-options")
    parser.add_argument("--lockdep", action="store_true")
    changes = vars(parser.parse_args())
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit())
    machine = replace(MACHINES[changes["kind"]], **changes)
    with tempfile.TemporaryDirectory(prefix="guest-") as folder, booted(machine, Path(folder)) as guest:
        print(f"To log in:  {shlex.join(guest.ssh())}")
        print(f"For tests:  export GENPROF_HELD_GUEST={folder}")
        print(f"Console:    {guest.console}\nPress Ctrl-C to stop the guest.", flush=True)
        signal.pause()


if __name__ == "__main__":
    main()
