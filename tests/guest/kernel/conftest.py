from dataclasses import replace

import pytest

from tests.guest.kernel.loading import put_programs
from tests.guest.machines import HASWELL


@pytest.fixture(scope="session")
def watched_xeon(boot_guest):
    """An emulated Haswell whose kernel checks every lock. The module is not loaded."""
    guest = boot_guest(replace(HASWELL, lockdep=True))
    put_programs(guest)
    yield guest
    # After its first complaint, or when its tables are full, the kernel stops checking.
    assert guest.shell("grep debug_locks: /proc/lockdep_stats").split()[-1] == "1"
