"""Seeding, phases and limits of simulated streams, and how they ride out storage faults."""

import re
import shutil
from contextlib import contextmanager
from itertools import count

import numpy as np
import pytest
import sqlalchemy as sa
from grpc import StatusCode

from escd_lab import config
from escd_lab.archive.refusals import Refusal, StorageError
from escd_lab.sources.ibm.account import fake_backend
from escd_shared import batch
from escd_shared.stubs import archive_pb2 as pb
from tests.lab.calls import random_records
from tests.lab.in_process import run, source_of, stored, stored_batches
from tests.support.extras import needs_ibm
from tests.support.processes import ROOT

NOISY = "seed = 5\nnoise = { depolarizing = 0.1, readout = 0.05 }\n"
ZEROS = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[12];'
ONES = f"qasm = '{ZEROS} x q;'"
PHASE = "[[streams.phases]]\n"


def records_of(archive, keys, **options):
    status = run(archive, source_of(keys, **options))
    assert status.state == pb.STREAM_STATE_FINISHED, status.detail
    return stored(archive, options.get("name", "s"))


def agreement(first, second):
    return (first.settings == second.settings).mean()


def test_a_seeded_stream_is_the_same_whatever_the_rate_and_restarts(new_archive):
    whole = records_of(new_archive(), NOISY + "max_records = 70000")
    assert len(whole) == 70_000
    archive = new_archive()
    for limit, rate in [(7, 70), (1000, 1e4), (32_768, 1e6), (40_001, 3e5), (5, 1), (70_000, 1e9)]:
        parts = records_of(archive, NOISY + f"max_records = {limit}\nrate = {rate}")
    assert parts == whole


@pytest.mark.parametrize("keys", ["ensemble = 'joint'", "shots_per_setting = 4"])
def test_restarts_within_looping_phases_change_nothing(new_archive, keys):
    phases = f"\nloop = true\n{PHASE}records = 12\n{PHASE}records = 20\nnoise.dephasing = 1"
    archive = new_archive()
    for limit in (8, 12, 36, 72):
        parts = records_of(archive, f"{NOISY}{keys}\nmax_records = {limit}{phases}")
    assert parts == records_of(new_archive(), f"{NOISY}{keys}\nmax_records = 72{phases}")


def test_no_random_numbers_serve_twice(new_archive):
    limit = "max_records = 3000\n"
    cycles = f"max_records = 6000\nloop = true\n{PHASE}records = 3000"
    looped = records_of(new_archive(), NOISY + cycles)
    runs = [
        looped[:3000],
        looped[3000:],
        records_of(new_archive(), NOISY + limit),
        records_of(new_archive(), NOISY + limit, name="twin"),
        records_of(new_archive(), NOISY.replace("seed = 5", "seed = 6") + limit),
        records_of(new_archive(), NOISY.replace("0.05", "0.06") + limit),
        records_of(new_archive(), limit),
        records_of(new_archive(), limit),
    ]
    for number, first in enumerate(runs):
        for second in runs[:number]:
            assert agreement(first, second) == pytest.approx(1 / 3, abs=0.04)


def test_phases_have_exact_boundaries(archive):
    keys = f"""
        seed = 1
        rate = 1e5
        shots_per_setting = 2
        max_records = 130
        loop = true
        noise.readout = {{ 0 = 1 }}
        {PHASE}records = 14
        {PHASE}seconds = 2e-4
        {ONES}
        {PHASE}records = 6
        noise.readout = {{ 1 = 1 }}
    """
    records = records_of(archive, keys, qasm=ZEROS)
    cycle = [[1] + [0] * 11] * 14 + [[0] + [1] * 11] * 20 + [[1, 1] + [0] * 10] * 6
    expected = np.array(cycle * 4)[:130]
    in_z = np.repeat(records.settings == 2, 2, axis=0)
    assert np.array_equal(records.outcomes[in_z], expected[in_z])


def test_phases_run_once_end_the_stream_unless_the_last_has_no_length(new_archive):
    phases = f"{PHASE}records = 5\n{PHASE}{ONES}\n"
    archive = new_archive()
    for _restart in range(2):
        assert run(archive, source_of(phases + "records = 4", ZEROS)).detail.endswith("has ended")
        assert len(stored(archive)) == 9
    records = records_of(new_archive(), f"max_records = 99\n{phases}", qasm=ZEROS)
    assert len(records) == 99 and records.outcomes[5:][records.settings[5:] == 2].all()


def test_the_demo_alternates_between_healthy_and_dephased(archive):
    (demo,) = config.load(config.DEMO)
    assert (demo.name, demo.status.rate) == ("demo", 2000)
    assert demo.retain_records == 50_000_000
    text = config.DEMO.read_text().replace(
        "rate = 2000", "rate = 2e8\nmax_records = 120000\nseed = 1"
    )
    run(archive, config.parse(text.replace("seconds = 20", "seconds = 2e-4"), config.DEMO)[0])
    parities = []
    for phase in stored(archive, "demo").split(40_000):
        bits = phase.outcomes[(phase.settings == 0).all(axis=1)]
        parities.append((1 - 2.0 * (bits.sum(axis=1) % 2)).mean())
    assert parities[::2] == pytest.approx([0.94, 0.94], abs=0.05)
    assert abs(parities[1]) < 0.15


def test_a_rate_gives_ten_batches_a_second_and_is_never_exceeded(archive):
    records_of(archive, "rate = 500\nmax_records = 250")
    batches = stored_batches(archive)
    assert [each.count for each in batches] == [50] * 5
    assert batches[-1].ended_at - batches[0].started_at >= 0.49e9
    assert {each.backend for each in batches} == {"aer_simulator_density_matrix"}


def test_batch_seconds_sets_the_size_of_batches(archive):
    records_of(archive, "rate = 1000\nbatch_seconds = 0.25\nmax_records = 600")
    assert [each.count for each in stored_batches(archive)] == [250, 250, 100]


def test_a_full_disk_loses_and_skips_nothing(new_archive):
    keys = NOISY + "max_records = 90000"
    archive, source, pages = new_archive(), source_of(keys), [26]

    @sa.event.listens_for(archive.database.engine, "checkout")
    def limit_the_file(connection, *_):
        connection.execute(f"PRAGMA max_page_count = {pages[0]}")

    def make_room_once_it_is_full():
        if "no space left" in source.status.detail and pages[0] == 26:
            assert 0 < archive.stream("s").next_index < 90_000
            with pytest.raises(Refusal) as caught:
                archive.append("other", batch.encode(random_records(30_000), 0))
            assert caught.value.code == StatusCode.RESOURCE_EXHAUSTED
            pages[0] = 10**6

    run(archive, source, make_room_once_it_is_full)
    assert pages[0] > 26 and archive.find("other") is None
    assert stored(archive) == records_of(new_archive(), keys)


@pytest.mark.parametrize("committed", [False, True])
def test_a_commit_without_an_answer_is_stored_once(new_archive, committed):
    keys = NOISY + "max_records = 4000\nrate = 1e4"
    archive, attempts = new_archive(), count()
    locked = archive.locked

    @contextmanager
    def unreliable(*arguments):
        lost = (
            StorageError(StatusCode.UNAVAILABLE, "connection lost") if next(attempts) % 2 else None
        )
        with locked(*arguments) as held:
            yield held
            if lost and not committed:
                raise lost
        if lost:
            raise lost

    archive.locked = unreliable
    assert records_of(archive, keys) == records_of(new_archive(), keys)
    assert next(attempts) > 8


def test_a_seeded_stream_of_the_first_release_goes_on_with_the_same_records(new_archive, tmp_path):
    """Its random numbers hang on a hash of the experiment, which a mere renaming could change."""
    folder = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "released")
    archive = new_archive()
    run(archive, config.load(folder / "lab.toml")[0])
    released = stored(new_archive(folder / "lab"), "simulated")
    assert np.array_equal(stored(archive, "simulated").settings, released.settings)


@needs_ibm
def test_the_chip_has_the_faults_that_its_phases_name_and_no_others():
    path = ROOT / "examples/chip.toml"
    (chip,) = config.load(path)
    couplings, phases = chip.layout.couplings, chip._schedule.phases
    assert {tuple(each) for each in couplings} == {
        tuple(sorted(edge)) for edge in fake_backend("fake_fez").coupling_map
    }
    assert phases[0].rounds == 30 * 2000 and min(each.rounds for each in phases) >= 20 * 2000

    def paulis(phase):
        records = phase.experiment.measure(np.random.default_rng(phase.rounds), 20_000)
        signs = 1 - 2 * records.outcomes.astype(np.float32)
        matched = np.eye(3, dtype=np.float32)[records.settings].reshape(20_000, -1)
        values = matched * signs.repeat(3, axis=1)
        pairs = (values.T @ values / (matched.T @ matched).clip(1)).reshape(156, 3, 156, 3)
        singles = (values.sum(axis=0) / matched.sum(axis=0)).reshape(156, 3)
        return {f"qubit {q}": singles[q] for q in range(156)} | {
            f"pair {a}-{b}": pairs[a, :, b] for a, b in couplings
        }

    healthy = paulis(phases[0])
    for phase in phases[1:]:
        moves = {name: np.abs(now - healthy[name]).max() for name, now in paulis(phase).items()}
        named = set(re.findall(r"qubit \d+|pair \d+-\d+", phase.name))
        assert named == {name for name, move in moves.items() if move > 0.15}
        assert named and min(moves[name] for name in named) > 0.3
