"""The verifier's share of a core while it follows a probed chip, with faults under way."""

import time

import numpy as np

from benchmarks import services
from benchmarks.timing import Row
from escd_lab.sources.aer.lattices import lattice
from escd_lab.sources.aer.probing import probe_experiment
from escd_shared import batch
from escd_shared.probes import Probes
from tests.support.api import append

HEALTHY = {"t1": 150e-6, "t_phi": 150e-6, "readout": 0.01, "cz_error": 0.005}
FAULTY = HEALTHY | {"t1": {"all": 150e-6, "41": 50e-6}, "detuning": {"72": 20e3}}
SECONDS, BATCHES_A_SECOND, HISTORY = 60, 2, 8000


def measure(chip: str, shots: int) -> Row:
    """`shots` are those of a second. The middle third of the time has two faults."""
    probes, rng = Probes(*lattice(chip)), np.random.default_rng(1)
    good, bad = (probe_experiment(probes, noise) for noise in (HEALTHY, FAULTY))
    rate = shots // len(probes.names)
    size, count, first = rate // BATCHES_A_SECOND, SECONDS * BATCHES_A_SECOND, HISTORY
    with services.running() as (lab, verifier, api):
        append(lab, "chip", good.measure(rng, HISTORY), rounds=64, probes=probes.described())
        api.register("chip", "chip", None, preset="chip", start=0)
        services.wait_for_cursor(api, "chip", HISTORY)
        cpu, began = services.cpu_seconds(verifier), time.perf_counter()
        for number in range(count):
            records = (bad if 3 * number // count == 1 else good).measure(rng, size)
            time.sleep(max(began + number / BATCHES_A_SECOND - time.perf_counter(), 0))
            append(lab, "chip", records, first, batch.rounds_per_batch(records.shape))
            first += size
        time.sleep(6)
        cores = (services.cpu_seconds(verifier) - cpu) / SECONDS
        services.wait_for_cursor(api, "chip", first)
        incidents = len(api.everything("/v1/incidents"))
        result = f"{cores:.2f} cores, {services.megabytes(verifier):.0f} MB, {incidents} incidents"
    work = f"live: probes of {len(probes.qubits):,} qubits, {shots:,} shots/s ({rate:,} records/s)"
    return work, result, ""


def rows() -> list[Row]:
    return [measure(chip, n) for chip in ("heron", "heavy-hex-26x32") for n in (4000, 40_000)]
