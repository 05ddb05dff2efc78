"""Every qubit and edge of a chip of 156 qubits, live at 4,000 records/s with faults under way."""

import time

from benchmarks import services
from benchmarks.timing import Row
from tests.support import chips
from tests.support.api import append

RATE, BATCH, SECONDS, HISTORY = 4000, 200, 30, 50_000


def rows() -> list[Row]:
    good = chips.healthy()
    phases = [good, chips.shrunk(good, q57=0), chips.shrunk(good, q57=0, q108=0.6), good]
    records = chips.records(1, (good, HISTORY), *((p, RATE * SECONDS // 4) for p in phases))
    with services.running() as (lab, verifier, api):
        append(lab, "chip", records[:HISTORY], rounds=2000, couplings=chips.EDGES)
        monitor = {"name": "chip", "stream": "chip", "preset": "chip", "start": 0}
        began = time.perf_counter()
        count = api.ok("POST", "/v1/monitors", monitor)["observable_count"]
        registered = time.perf_counter() - began
        api.until("chip", health="healthy", cursor=HISTORY)
        cpu, began = services.cpu_seconds(verifier), time.perf_counter()
        for number, piece in enumerate(records[HISTORY:].split(BATCH)):
            time.sleep(max(began + number * BATCH / RATE - time.perf_counter(), 0))
            append(lab, "chip", piece, HISTORY + number * BATCH)
        cores = (services.cpu_seconds(verifier) - cpu) / (time.perf_counter() - began)
        alarms = api.until("chip", cursor=len(records))["alarm_count"]
        result = f"{cores:.2f} cores, {services.megabytes(verifier):.0f} MB, {alarms} alarms"
    work = f"live: the preset on 156 qubits, {count:,} observables, 4,000 records/s"
    return [(work, result, f"registered in {registered:.1f} s")]
