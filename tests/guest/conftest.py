import os
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.guest.guest import Guest
from tests.guest.machines import ARM, HASWELL, SCALABLE, STOCK
from tests.guest.qemu import booted
from tests.workers.machines import make_host, make_xeon

__all__ = ["make_host", "make_xeon"]


@pytest.fixture(scope="session")
def boot_guest(tmp_path_factory):
    """Gives the Guest of a Machine. Tests that ask for equal machines share one, and must leave it as it was."""
    held = [Guest(Path(folder)) for folder in os.environ.get("GENPROF_HELD_GUEST", "").split(os.pathsep) if folder]
    guests = {guest.machine: guest for guest in held}
    with ExitStack() as stack:

        def boot(machine):
            if machine not in guests:
                guests[machine] = stack.enter_context(booted(machine, tmp_path_factory.mktemp(machine.kind)))
            return guests[machine]

        yield boot


@pytest.fixture(scope="session")
def guest(boot_guest):
    return boot_guest(STOCK)


@pytest.fixture(scope="session")
def haswell(boot_guest):
    return boot_guest(HASWELL)


@pytest.fixture(scope="session")
def scalable(boot_guest):
    return boot_guest(SCALABLE)


@pytest.fixture(scope="session")
def arm(boot_guest):
    return boot_guest(ARM)
