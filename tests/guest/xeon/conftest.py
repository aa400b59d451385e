from contextlib import ExitStack

import pytest

from tests.guest.xeon.settings import READ_REGISTERS, reset


@pytest.fixture
def use_xeon(boot_guest):
    """Gives the guest of a machine to set up as the test likes. Afterwards it is as it was when booted."""

    def finish(guest):
        reset(guest)
        assert not guest.complaints()

    with ExitStack() as stack:

        def use(machine):
            stack.callback(finish, guest := boot_guest(machine))
            return guest

        yield use


@pytest.fixture
def host_on(use_xeon, make_host):
    """Makes the host of a guest. It asks for `use_xeon` first, so that hosts are closed before a guest is reset."""

    def make(guest, grid, command=READ_REGISTERS, **table):
        return make_host(command, grid=grid, **guest.host_table(), state_directory=None, **table)

    return make
