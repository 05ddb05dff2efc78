import asyncio
import copy
import errno
import os
import runpy
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import grpc
import numpy as np
import pytest
from scipy import stats

import escd
from escd import Records
from escd._commands import main
from escd._transfer.blocking_archive import BlockingArchive
from escd._transfer.draw import Draw
from escd_shared import batch
from escd_shared.address import Address
from escd_shared.audit import SettingAudit
from escd_shared.client import ArchiveError, Credentials
from escd_shared.layout import Layout
from escd_shared.records import Shape
from tests.lab.calls import Caller, batches_of, random_records, refusal
from tests.support.codes import Memory
from tests.support.processes import ROOT, environment, free_port

PROBES = escd.Probes([8, 2, 5], [(2, 5), (2, 8)], failed_couplings=[(2, 8)])


def stored(lab, name):
    with BlockingArchive(Address.parse(lab.address, "lab"), Credentials()) as archive:
        stream = archive.describe(name).stream
        parts = [batch.decode(each) for each in archive.batches(stream, 0, stream.next_index)]
    return stream, Records.concatenate(parts)


def in_y(draw):
    """Bits that show which bases they were measured in."""
    return (draw.bases == "Y").repeat(draw.shape.shots_per_setting, axis=0)


@pytest.fixture
def recorder(lab, name, tmp_path, monkeypatch):
    monkeypatch.setattr("escd._transfer.recorder._APPEND_PATIENCE", 60)  # for a busy machine

    def make(qubits=3, **options):
        return escd.Recorder(name, qubits, **{"lab": lab.address, "spool": tmp_path} | options)

    return make


def test_a_draw_follows_from_its_id_and_is_uniform():
    draw = Draw.of(f"random-20000x3-{'0' * 31}7", Shape(3), None, False)
    audit = SettingAudit(draw.shape)
    audit.add(draw.records(in_y(draw)))
    assert audit.fault() is None
    # An id that was saved with a job must keep its meaning after an upgrade.
    assert draw.labels[:3] == ["ZZX", "XYX", "XYY"]
    assert next(iter(draw)) == list(draw.labels[0][::-1])


def test_a_wide_draw_is_one_sequence_and_has_a_limit():
    draw = Draw.of(f"random-40x16384-{'0' * 31}7", Shape(16_384), None, False)
    assert np.array_equal(draw.settings, np.random.PCG64(7).random_raw((40, 16_384)) % 3)
    with pytest.raises(escd.InputError, match="rounds: use 1 to 65536 on 16384 qubits"):
        Draw.new(65_537, draw.shape, None, False)


def test_every_form_of_bits_has_its_qubit_order(recorder, lab, name):
    with recorder(shots_per_setting=2, couplings=[(2, 1)], stall_after=900) as running:
        draws = [running.draw(5) for _ in range(5)]
        bits = [in_y(draw).astype(int) for draw in draws]
        strings = [np.array(["".join(map(str, row[::-1])) for row in each]) for each in bits]
        running.append(draws[0], bits[0])
        running.append(draws[1], bits[1].reshape(5, 2, 3).tolist())
        running.append(draws[2].id, list(strings[2]))
        running.append(draws[3], strings[3].reshape(5, 2))
        running.append(draws[4], (Counter(each) for each in strings[4].reshape(5, 2).tolist()))
    stream, records = stored(lab, name)
    assert np.array_equal(records.outcomes, np.concatenate(bits))
    assert np.array_equal(records.settings == 1, records.outcomes[::2])
    assert (stream.stall_after, len(stream.couplings), stream.nonrandom) == (900, 1, "")
    assert list(running.spool.iterdir()) == []


def test_fixed_bases_are_sent_as_chosen_from_a_notebook(recorder, lab, name):
    async def cell():
        running = recorder(bases="ZZX")
        running.append(running.draw(500), ["001"] * 500)

    asyncio.run(cell())
    stream, records = stored(lab, name)
    assert stream.nonrandom
    assert records == Records.from_shots(["001"] * 500, "ZZX")


def test_records_wait_out_an_outage_and_their_recorder(recorder, service, name, caplog):
    lab = service("lab")
    first = recorder(lab=lab.address)
    draws = [first.draw(7) for _ in range(12)]
    lab.kill()
    for draw in [*draws, draws[3]]:
        first.append(draw, in_y(draw))
    assert caplog.text.count("keeping the records") == 1
    with pytest.raises(escd.EscdError, match="records are kept"):
        first.flush(timeout=0)
    lab.start()
    recorder(lab=lab.address).append(draws[0].id, in_y(draws[0]))
    assert np.array_equal(stored(lab, name)[1].outcomes, np.concatenate(list(map(in_y, draws))))


CRASH = """
import os, sys, escd
from escd._transfer.blocking_archive import BlockingArchive

def append_and_die(*arguments, real=BlockingArchive.append, **options):
    real(*arguments, **options)
    assert "qiskit" not in sys.modules
    os._exit(9)

BlockingArchive.append = append_and_die
recorder = escd.Recorder(sys.argv[1], 500, spool=sys.argv[2], readout_flips=sys.argv[3] == "True")
draw = recorder.draw(1000)
print(draw.id, flush=True)
recorder.append(draw, draw.bases == "Y")
"""


@pytest.mark.parametrize("flips", [False, True])
def test_a_crash_between_batches_loses_and_repeats_nothing(recorder, lab, name, tmp_path, flips):
    command = [sys.executable, "-c", CRASH, name, tmp_path, str(flips)]
    env = {"ESCD_LAB": lab.address}
    crashed = subprocess.run(command, env=environment(env), capture_output=True, text=True)
    assert crashed.returncode == 9, crashed.stderr
    assert 0 < len(stored(lab, name)[1]) < 1000
    draw = Draw.of(crashed.stdout.strip(), Shape(500), None, flips)
    recorder(500)
    stream, records = stored(lab, name)
    assert (records, stream.readout_flips) == (draw.records(in_y(draw)), flips)


@pytest.mark.parametrize("bases", [None, "Z"])
def test_flips_even_out_a_lopsided_readout_in_every_round(recorder, lab, name, bases):
    options = {"bases": bases, "shots_per_setting": 4000, "readout_flips": True}
    draw, rng = recorder(**options).draw(6), np.random.default_rng(1)
    true = np.array([False, True, False])
    at_readout = true ^ draw.flips
    up, down = np.array([0, 0.1, 0.3]), np.array([0.4, 0.3, 0.1])
    read = at_readout ^ (rng.random(at_readout.shape) < np.where(at_readout, down, up))
    recorder(**options).append(draw.id, read)
    stream, records = stored(lab, name)
    errors = (records.outcomes ^ true).reshape(6, 4000, 3)
    assert stream.readout_flips
    assert errors.mean(axis=1) == pytest.approx(np.full((6, 3), 0.2), abs=0.045)


def test_flips_follow_from_the_id_and_are_independent():
    draw = Draw.of(f"flipped-random-5000x3-{'0' * 31}7", Shape(3, "local", 2), None, True)
    first = np.random.PCG64(7).random_raw(15_001)[-1]
    assert np.packbits(draw.flips.ravel()[:64]).view("<u8") == first
    cells = draw.flips.reshape(-1, 6) @ 2 ** np.arange(6) * 3 + draw.settings[:, 0]
    assert stats.chisquare(np.bincount(cells, minlength=192)).pvalue > 1e-3


def test_flips_are_never_mixed_up(recorder, lab, name, caplog):
    flipping = recorder(shots_per_setting=2, readout_flips=True)
    draw = flipping.draw(3)
    with pytest.raises(escd.InputError, match="which shot had which flips"):
        flipping.append(draw, [{"000": 2}] * 3)
    flipping.append(draw, draw.flips)
    assert not stored(lab, name)[1].outcomes.any() and not caplog.text
    plain = recorder(shots_per_setting=2)
    assert "only some records" in caplog.text
    for running, foreign in ((plain, draw), (flipping, plain.draw(3))):
        with pytest.raises(escd.InputError, match="no draw of a recorder like this"):
            running.append(foreign, np.zeros((6, 3)))
    plain.append(plain.draw(3), np.zeros((6, 3)))
    assert not stored(lab, name)[0].readout_flips
    with pytest.raises(escd.InputError, match="rounds: with readout flips, use at most 53"):
        Draw.new(54, Shape(1000, "local", 20_000), None, True)


def test_two_recorders_share_a_stream(recorder, lab, name):
    def record(running):
        for _ in range(10):
            running.append(draw := running.draw(30), in_y(draw))

    with ThreadPoolExecutor() as pool:
        list(pool.map(record, [recorder(), recorder()]))
    assert len(stored(lab, name)[1]) == 600


def test_mistakes_show_before_anything_is_stored(recorder, lab, name):
    with pytest.raises(escd.EscdError, match="not available"):
        recorder(lab=f"127.0.0.1:{free_port()}")
    running = recorder(shots_per_setting=2)
    draw = running.draw(3)
    for bits in (np.zeros((2, 3, 3)), np.zeros((6, 2)), ["000"] * 5, [{"000": 3}] * 3, None):
        with pytest.raises(escd.InputError, match="3 rounds of 2 shots of 3 bits"):
            running.append(draw, bits)
    with pytest.raises(escd.InputError, match="a bit is 0 or 1"):
        running.append(draw, -np.ones((6, 3)))
    with pytest.raises(escd.InputError, match="no draw of a recorder like this"):
        running.append(recorder(bases="Z").draw(3), np.zeros((6, 3)))

    for wrong in (
        {"couplings": [(0, 7)]},
        {"couplings": [3]},
        {"physical_qubits": [1, 1, 2]},
        {"stall_after": -1},
    ):
        with pytest.raises(escd.InputError, match=next(iter(wrong))):
            recorder(shots_per_setting=2, **wrong)
    assert name not in {stream.name for stream in Caller(lab.address).streams()}
    running.append(draw, in_y(draw))
    assert len(stored(lab, name)[1]) == 6
    with pytest.raises(escd.InputError, match="has 3 qubits"):
        recorder(4)


def test_a_token_that_may_not_append_and_a_frozen_lab(recorder, service, name, monkeypatch):
    lab = service("lab", "--read-token", "read-secret", "--append-token", "append-secret")
    with pytest.raises(escd.EscdError, match="token"):
        recorder(lab=lab.address, token="read-secret")
    running = recorder(lab=lab.address, token="append-secret")
    draws, limits = [running.draw(7) for _ in range(4)], []
    monkeypatch.setattr("escd._transfer.recorder._APPEND_PATIENCE", 1)
    monkeypatch.setattr("escd._transfer.recorder._REST", 1000)
    monkeypatch.setattr(
        asyncio, "timeout", lambda limit, real=asyncio.timeout: limits.append(limit) or real(limit)
    )
    lab.freeze()
    for draw in draws:
        running.append(draw, in_y(draw))
    assert [*filter(None, limits)] == [1], "only the first append waits"
    with pytest.raises(escd.EscdError, match="records are kept"):
        running.flush(timeout=0.5)
    assert set(limits) == {None, 1}
    lab.thaw()
    running.flush()
    assert Caller(lab.address, "read-secret").stream(name).next_index == 28


def test_a_spool_that_takes_nothing_costs_no_records(recorder, lab, name, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    def unavailable(*_):
        raise ArchiveError(grpc.StatusCode.UNAVAILABLE, "down")

    running = recorder(bases="XYZ")
    draws = [running.draw(count) for count in (3, 4, 5)]
    monkeypatch.setattr(os, "fsync", refuse)
    running.append(draws[0], np.ones((3, 3)))
    with monkeypatch.context() as patch, pytest.raises(escd.EscdError, match="only in this rec"):
        patch.setattr("escd._transfer.recorder._APPEND_PATIENCE", 0)
        patch.setattr(BlockingArchive, "describe", unavailable)
        running.append(draws[1], np.zeros((4, 3)))
    running.append(draws[2], np.ones((5, 3)))
    assert stored(lab, name)[1] == Records.from_shots(
        ["111"] * 3 + ["000"] * 4 + ["111"] * 5, "XYZ"
    )
    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(escd.InputError, match=r"spool: cannot write in .*Read-only"):
        recorder()


def test_draws_form_a_series_that_no_copy_or_fork_repeats(recorder):
    running = recorder()
    first, second = running.draw(3000), copy.copy(running).draw(3000)
    assert (first.id[-2:], second.id) == ("-0", first.id[:-1] + "1")
    pairs = np.bincount((first.settings * 3 + second.settings).ravel())
    assert stats.chisquare(pairs).pvalue > 1e-9
    assert Draw.of(f"random-2x3-{'0' * 31}7-5", Shape(3), None, False).labels == ["YYY", "XXZ"]
    code = f"from {Draw.__module__} import *; new = lambda: Draw.new(1, Shape(1), None, False).id\n"
    code += "new(); os.fork(); os.write(1, new().encode() + b' ')"
    assert len(set(subprocess.check_output([sys.executable, "-c", code]).split())) == 2


def test_a_draw_that_does_not_fit_in_memory_says_so(recorder, monkeypatch):
    monkeypatch.setattr("escd._transfer.draw._random_bases", lambda *_: np.empty(1 << 60, "u1"))
    with pytest.raises(escd.InputError, match="not enough memory for 1,000,000 rounds of 1,024"):
        recorder(1024).draw(10**6)


@pytest.mark.release
def test_the_pennylane_example_records_its_state(lab, tmp_path):
    command = [sys.executable, ROOT / "examples/pennylane_recorder.py"]
    subprocess.run(command, env=environment({"ESCD_LAB": lab.address}), cwd=tmp_path, check=True)
    _, records = stored(lab, "pennylane")
    means = 1 - 2 * records.outcomes.reshape(200, 100, 2).mean(axis=1)
    assert set(means[records.settings[:, 0] == 2, 0]) == {-1}
    assert means[records.settings[:, 1] == 1, 1].mean() == pytest.approx(np.sin(1), abs=0.05)


def test_probes_go_through_the_lab_an_export_and_an_import(
    recorder, lab, name, tmp_path, monkeypatch
):
    with recorder(None, probes=PROBES, shots_per_setting=2, readout_flips=True) as running:
        draws = [running.draw(5) for _ in range(3)]
        assert (draws[0].bases.shape, draws[0].flips.shape) == ((5, 27, 3), (5, 2, 27, 3))
        assert draws[0].labels[1][4] == "".join(list(draws[0])[1][4][::-1])
        read = [((draw.bases == "Y")[:, None] ^ draw.flips).astype(int) for draw in draws]
        strings = ["".join(map(str, row[::-1])) for row in read[2].reshape(-1, 3)]
        running.append(draws[0], read[0])
        running.append(draws[1].id, read[1].reshape(10, 27, 3).tolist())
        running.append(draws[2], np.reshape(strings, (5, 2, 27)))
        with pytest.raises(
            escd.InputError, match="2 shots of 27 circuits of 3 bits, in that order"
        ):
            running.append(draws[0], read[0].swapaxes(2, 3))

    path = tmp_path / "run.escd"
    for verb, stream in [("export", name), ("import", f"{name}-copy")]:
        arguments = [verb, str(path), "--stream", stream, "--lab", lab.address]
        monkeypatch.setattr(sys, "argv", ["escd", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        assert not ended.value.code
    records, layout = escd.read_records(path), Layout.of_probes(PROBES, readout_flips=True)
    settings = np.concatenate([draw.settings for draw in draws]).reshape(15, 81)
    assert np.array_equal(records.settings, settings) and records.chosen
    assert draws[0].labels[4] == [each.bases[::-1] for each in PROBES.circuits]
    assert np.array_equal(records.outcomes, settings.repeat(2, axis=0) == 1)
    assert (
        records.layout == layout == batch.decode_layout(Caller(lab.address).stream(f"{name}-copy"))
    )


def test_an_ordinary_jobs_counts_go_in_with_the_time_of_their_measurement(recorder, lab, name):
    ran = datetime(2026, 3, 1, 8, tzinfo=UTC)
    counts = [{"001": 30 - number, "110": 10 + number} for number in range(27)]
    with recorder(None, probes=PROBES) as running:
        running.append(running.draw(40), counts, measured_at=(ran, ran.timestamp() + 20))
        running.append(running.draw(40), counts, measured_at="2026-03-01T10:00+01:00")
        for wrong in ("noon", 5, time.time() + 3600, (ran, ran - timedelta(1))):
            with pytest.raises(escd.InputError, match="measured_at: give a past time"):
                running.append(running.draw(40), counts, measured_at=wrong)
        with pytest.raises(escd.InputError, match="must add up to 39"):
            running.append(running.draw(39), counts)
    batches = Caller(lab.address).batches(name, 0, 80)
    times = [
        (each.started_at / 1e9 - ran.timestamp(), each.ended_at / 1e9 - ran.timestamp())
        for each in batches
    ]
    assert times == [(0, 20), (3600, 3600)]
    ones = batch.decode(batches[0]).outcomes.sum(axis=0)
    assert ones[::3].tolist() == [each["001"] for each in counts]


def test_a_stream_keeps_its_circuits_and_a_program_never_runs_others(recorder, lab, name):
    chip = 4, [(0, 1), (1, 2), (2, 3)]
    earlier = escd.Probes(*chip, ramsey_of=[2, 1, 0, 1], layer_of=[1, 0, 2], edition=1)
    with recorder(None, probes=earlier) as first:
        first.append(before := first.draw(), before.settings % 2)
    with recorder(None, probes=(probes := escd.Probes(*chip))) as second:
        assert probes.circuits == earlier.circuits
        second.append(after := second.draw(), after.settings % 2)
        second.append(before.id, before.settings % 2)
    assert len(stored(lab, name)[1]) == 2
    compiled = escd.Probes(*chip)
    assert compiled.circuits != earlier.circuits
    with pytest.raises(escd.InputError, match=r"before you read `probes\.circuits`"):
        recorder(None, probes=compiled)


def test_a_stream_takes_no_other_probes(recorder, lab, name):
    other = escd.Probes([8, 2, 5], [(2, 5), (2, 8)], failed_couplings=[(2, 8)], cz_count=9)
    first, second = recorder(None, probes=PROBES), recorder(None, probes=other)
    draw = first.draw()
    with pytest.raises(escd.InputError, match="no draw of a recorder like this"):
        second.append(draw, draw.settings % 2)
    first.append(draw, draw.settings % 2)
    with pytest.raises(escd.EscdError, match=r"has other probes.* records are kept in"):
        second.append(refused := second.draw(), refused.settings % 2)
    assert len(list(second.spool.iterdir())) == 1
    for options in ({"probes": other}, {"qubits": 81}):
        with pytest.raises(escd.InputError, match="has other probes"):
            recorder(**{"qubits": None} | options)

    caller, parts = Caller(lab.address), batches_of(random_records(2, qubits=81), 1)
    given = {"probes": batch.encode_layout(Layout.of_probes(other).serialized, 81).probes}
    assert "has other probes" in refusal(caller.append, name, parts[1], **given)[1]
    assert "has other probes" in refusal(caller.append, name, parts[1], couplings=[{"b": 9}])[1]
    caller.append(f"{name}-plain", parts[0])
    assert "has no probes" in refusal(caller.append, f"{name}-plain", parts[1], **given)[1]
    (narrow,) = batches_of(random_records(1), 1)
    assert "records of 81 bits, not 3" in refusal(caller.append, f"{name}-3", narrow, **given)[1]
    assert caller.append(name, parts[1]).stream.probes.cz_count == 21


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "qubits: give their number, or probes"),
        ({"probes": True}, "expected escd.Probes"),
        ({"probes": PROBES, "qubits": 4}, "qubits: the probes have 3"),
        ({"probes": PROBES, "bases": "Z"}, "bases: this cannot go with probes"),
    ],
)
def test_wrong_probe_options_are_named(recorder, options, message):
    with pytest.raises(escd.InputError, match=message):
        recorder(**{"qubits": None} | options)


def test_the_probe_example_records_its_states_and_its_fault(lab, tmp_path, monkeypatch):
    monkeypatch.setenv("ESCD_LAB", lab.address)
    monkeypatch.chdir(tmp_path)
    probes = runpy.run_path(str(ROOT / "examples/probe_recorder.py"))["probes"]
    records = Caller(lab.address).records("fridge", 0, 10_000)

    def mean(part, circuit, letters):
        start = 4 * probes.names.index(circuit)
        columns = [start + q for q, letter in enumerate(letters) if letter != "I"]
        bases = ["XYZ".index(letter) for letter in letters if letter != "I"]
        matched = (part.settings[:, columns] == bases).all(axis=1)
        return 1 - 2 * (part.outcomes[matched][:, columns].sum(axis=1) % 2).mean()

    before, after = records[:5000], records[5000:]
    found = [mean(before, "one", "IIZI"), mean(after, "one", "IIZI"), mean(after, "pulses-y", "Y")]
    assert [*found, mean(after, "layer-xz-0", "XZ")] == pytest.approx(
        [-0.98, -0.8, -0.98, 0.96], abs=0.03
    )


def test_a_code_fixes_the_stream_and_survives_an_export(lab, name, tmp_path, monkeypatch):
    circuit, other = (Memory(distance=3, rounds=rounds).circuit for rounds in (2, 3))
    shots = circuit.compile_detector_sampler(seed=1).sample(200, append_observables=True)
    place = {"lab": lab.address, "spool": tmp_path, "shots_per_setting": 50}
    with escd.Recorder(name, 17, code=circuit, **place) as recorder:
        recorder.append(recorder.draw(4), shots)
        with pytest.raises(escd.InputError, match="append those too"):
            recorder.append(recorder.draw(4), shots[:, :16])
        with pytest.raises(escd.InputError, match=r"20 bits\. The circuit gives 16"):
            recorder.append(recorder.draw(4), np.zeros((200, 20), bool))
    for options in ({"qubits": 17, "bases": "Z"}, {"code": other}):
        with pytest.raises(escd.InputError, match="use another"):
            escd.Recorder(name, **options, **place)
    path = tmp_path / "code.escd"
    monkeypatch.setattr(
        sys, "argv", ["escd", "export", str(path), "--stream", name, "--lab", lab.address]
    )
    with pytest.raises(SystemExit, match="0"):
        main()
    exported = escd.read_records(path)
    assert np.array_equal(exported.outcomes, shots)
    assert exported.layout.code == escd.read_records(shots, code=circuit).layout.code
    assert escd.scan(exported).lines()[0].endswith("200 records, 10 observables).")
