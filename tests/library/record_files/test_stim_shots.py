import gzip

import numpy as np
import pytest
import stim

from escd import read_records
from escd._record_files import stim_shots
from escd_shared.errors import InputError

CODE = stim.Circuit.generated(
    "repetition_code:memory", distance=4, rounds=6, after_clifford_depolarization=0.1
)
BITS = CODE.num_detectors
EVENTS, FLIPS = CODE.compile_detector_sampler(seed=1).sample(300, separate_observables=True)


def written(path, kind, data=EVENTS, **sizes):
    sizes = sizes or {"num_detectors": data.shape[1]}
    stim.write_shot_data_file(data=data, path=path, format=kind, **sizes)
    return path


@pytest.mark.parametrize("kind", ["01", "b8", "dets"])
def test_it_reads_what_stim_writes(tmp_path, any_blocks, monkeypatch, kind):
    monkeypatch.setattr(stim_shots, "_CELLS", 7 * BITS)
    path = written(tmp_path / f"shots.{kind}", kind)
    with path.open("rb") as file:
        for records in (read_records(path, bits=BITS), read_records(file, bits=BITS)):
            assert np.array_equal(records.outcomes, EVENTS)
            assert (records.chosen, records.layout.detectors) == (True, True)
            assert (records.settings == 2).all()


@pytest.mark.parametrize("kind", ["b8", "dets"])
def test_with_bits_the_name_does_not_matter(tmp_path, kind):
    assert np.array_equal(read_records(written(tmp_path / "x", kind), bits=BITS).outcomes, EVENTS)


def test_b8_that_begins_like_another_format(tmp_path):
    (path := tmp_path / "x.b8").write_bytes(b"\x1f\x8b\x00\x01")
    assert read_records(path, bits=16).outcomes.sum(axis=1).tolist() == [9, 1]


def test_bits_does_not_make_other_files_b8(read, refusal):
    assert "unpack it" in refusal(gzip.compress(b"\0\1" * 9, mtime=0), bits=8)
    assert len(read("Maß,bits\né,0x5\n", bases="Z", bits=8)) == 1


def test_dets_with_observables_measurements_or_no_width(tmp_path):
    both = np.hstack([EVENTS, FLIPS])
    path = written(tmp_path / "x", "dets", both, num_detectors=BITS, num_observables=1)
    with pytest.warns(UserWarning, match=f"taken to end at D{BITS - 1}"):
        records = read_records(path)
    assert np.array_equal(records.outcomes, both) and records.layout.first_logical == BITS
    measured = read_records(written(path, "dets", num_measurements=BITS), bits=BITS)
    assert np.array_equal(measured.outcomes, EVENTS)
    assert not measured.layout.detectors


@pytest.mark.parametrize(
    ("kind", "bits", "cause"),
    [
        ("b8", 49, "no whole shots of 49 bits"),
        ("b8", BITS - 2, r"shot \d+: a bit past the first"),
        ("dets", BITS - 2, rf"line \d+: it has D{BITS - 1}, but --bits is"),
        ("01", BITS + 1, f"its shots have {BITS} bits"),
        ("b8", 65_537, "use 1 to 65536"),
    ],
)
def test_a_wrong_width_is_refused(tmp_path, kind, bits, cause):
    with pytest.raises(InputError, match=cause):
        read_records(written(tmp_path / f"x.{kind}", kind), bits=bits)


def test_a_bad_line_is_named(refusal):
    assert "line 3: expected a shot" in refusal("shot D1\nshot\nshot D1 E2\nshot\n", bits=4)
