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
def booted_guests():
    return {}


@pytest.fixture(scope="module", autouse=True)
def pause_guests(booted_guests):
    yield
    for guest in booted_guests.values():
        guest.pause()


@pytest.fixture(scope="session")
def boot_guest(booted_guests, tmp_path_factory):
    """Gives the Guest of a Machine. Tests that ask for equal machines share one, and must leave it as it was."""
    folders = filter(None, os.environ.get("GENPROF_HELD_GUEST", "").split(os.pathsep))
    held = {guest.machine: guest for guest in map(Guest, map(Path, folders))}
    with ExitStack() as stack:

        def boot(machine):
            if machine in held:
                return held[machine]
            if machine not in booted_guests:
                booted_guests[machine] = stack.enter_context(booted(machine, tmp_path_factory.mktemp(machine.kind)))
            return booted_guests[machine]

        yield boot
        booted_guests.clear()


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
