"""Loading, running, `kill -9` and unloading, again and again. GENPROF_MODULE_ROUNDS=200 gives the long form."""

import os

import pytest

from tests.guest.kernel.builds import module_for
from tests.guest.kernel.loading import MODULE, call
from tests.guest.kernel.made_up_tables import dvfs_tables

pytestmark = pytest.mark.guest

ROUNDS = int(os.environ.get("GENPROF_MODULE_ROUNDS", "5"))


def test_the_host_is_restored_after_every_round(watched_xeon):
    watched_xeon.put(MODULE, module_for(watched_xeon.machine))
    before, seeds = watched_xeon.state(), list(range(ROUNDS))
    result = call(watched_xeon, "rounds.survive", MODULE, dvfs_tables().to_json(), seeds, timeout=600 + 60 * ROUNDS)
    print(f"{ROUNDS} rounds: {result}")
    assert result["killed_running"] > ROUNDS / 2 and result["refused"] > 0
    assert watched_xeon.state() == before
    assert watched_xeon.complaints() == []
