import pytest

from tests.guest.qemu import Guest
from tests.workers.machines import make_host, make_xeon

__all__ = ["make_host", "make_xeon"]


@pytest.fixture(scope="session")
def guest(tmp_path_factory):
    machine = Guest(tmp_path_factory.mktemp("guest"))
    try:
        machine.await_boot()
        yield machine
    finally:
        machine.stop()
