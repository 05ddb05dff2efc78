from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from escd_shared import batch as batches
from escd_shared.records import Records
from tests.support import born
from tests.support.buffers import buffer_of

RECORDS = born.product_records(np.random.default_rng(1), [[0.3, 0.5, -0.6]] * 3, 60, shots=2)
cuts = st.sets(st.integers(1, 59)).map(lambda rounds: [0, *sorted(2 * r for r in rounds), 120])


def filled(cuts, damaged=None):
    sent = [batches.encode(RECORDS[a:b], a, ended_at=b * 10**9) for a, b in pairwise(cuts)]
    if damaged is not None:
        sent[damaged].checksum ^= 1
    return buffer_of(sent)


@given(cuts, st.integers(1, 70))
def test_spans_hold_the_records_and_know_their_batches(cuts, rounds):
    buffer = filled(cuts)
    for start in range(0, len(RECORDS), 2 * rounds):
        span = buffer.take(rounds)
        assert (span.first_index, span.records) == (start, RECORDS[start : start + 2 * rounds])
        for record in range(start, span.stop_index):
            last_batch, ended_at = span.batch_of(record)
            assert last_batch.first_index == max(cut for cut in cuts if cut <= record)
            assert last_batch.stop_index == ended_at == min(cut for cut in cuts if cut > record)
    assert buffer.backlog == 0


@given(cuts, st.integers(1, 70), st.data())
def test_all_before_a_damaged_batch_is_handed_out_and_then_it_is_named(cuts, rounds, data):
    damaged = data.draw(st.integers(0, len(cuts) - 2))
    buffer, parts = filled(cuts, damaged), [RECORDS[:0]]
    with pytest.raises(batches.CorruptBatchError, match=f"at record {cuts[damaged]} is"):
        for _ in range(len(RECORDS)):
            parts.append(buffer.take(rounds).records)
    assert Records.concatenate(parts) == RECORDS[: cuts[damaged]]
    assert buffer.position == cuts[damaged]
