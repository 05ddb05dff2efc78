import sys

import pytest

from tests.support.clock import LIBRARY
from tests.system.soak import soak


@pytest.mark.skipif(sys.platform != "linux", reason="making writes fail needs Linux's prlimit")
@pytest.mark.release
def test_a_short_soak_loses_and_repeats_nothing(tmp_path):
    tally = soak(tmp_path, kills=2, seed=1, longest_fault=1.5)
    assert tally["kills of the lab"] == tally["kills of the verifier"] == 2
    assert min(tally["full disk"], tally["cut link"], tally["frozen lab"], tally["alarms"]) > 0
    assert tally["incidents"] > 0
    assert tally["clock step"] > 0 or not LIBRARY
