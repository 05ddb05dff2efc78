import base64
import json
import re
import zlib

import numpy as np
import pytest

from escd import Records
from tests.library.samples import saved
from tests.support.sampled import ONES, two_registers

RuntimeEncoder = pytest.importorskip("qiskit_ibm_runtime").RuntimeEncoder

RESULT = two_registers(shots=40)
SAVED = json.dumps(RESULT, cls=RuntimeEncoder)


@pytest.mark.parametrize("style", [{}, {"indent": 2, "sort_keys": True}])
@pytest.mark.parametrize("part", [RESULT, RESULT[0], [RESULT]], ids=["result", "pub", "list"])
def test_it_gives_the_bits_that_qiskit_does(read, part, style):
    records = read(json.dumps(part, cls=RuntimeEncoder, **style), bases="Y")
    assert records == Records.from_shots(RESULT[0].join_data().get_bitstrings(), "Y")
    assert np.flatnonzero(records.outcomes.all(axis=0)).tolist() == ONES
    assert records.chosen


def test_what_cannot_be_read_is_refused(refusal):
    assert "--bases Z" in refusal(SAVED)
    assert "not valid JSON" in refusal(SAVED[:-9], bases="Z")
    assert "damaged" in refusal(SAVED.replace('"eJ', '"AA'), bases="Z")
    assert "hold 30 bits" in refusal(SAVED.replace('"num_bits": 3', '"num_bits": 30'), bases="Z")
    assert "saved 'ndarray'" in refusal(json.dumps(np.ones(2), cls=RuntimeEncoder), bases="Z")
    pickled = base64.b64encode(zlib.compress(saved(np.save, np.array([[None]])))).decode()
    assert "pickled" in refusal(re.sub('eJ[^"]+', pickled, SAVED), bases="Z")
