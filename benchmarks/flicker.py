"""What the verifier writes while the qubits of a wide chip fail and recover, one after another."""

import time

import numpy as np
import psutil

import escd
from benchmarks import services
from benchmarks.timing import Row
from tests.support import chips
from tests.support.api import append
from tests.support.receiver import Receiver

BATCH, HISTORY, SECONDS = 200, 20_000, 200
FAULT, PERIOD = 400, 2000
"""In records."""


def rows() -> list[Row]:
    return [_row(chips.QUBITS, chips.EDGES, 4000), _row(1024, chips.grid(32, 32), 1000)]


def _row(qubits: int, edges: list[list[int]], rate: int) -> Row:
    good = 0.95 * np.eye(3)[np.arange(qubits) % 3]
    phases = []
    for turn in range(SECONDS * rate // PERIOD):
        faulty = chips.shrunk(good, **{f"q{turn * 7 % qubits}": -1})
        phases += [(faulty, FAULT), (good, PERIOD - FAULT)]
    records = chips.records(1, (good, HISTORY), *phases)
    with services.running() as (lab, verifier, api), Receiver() as receiver:
        api.subscribe(receiver.url)
        append(lab, "chip", records[:HISTORY], rounds=2000, couplings=edges)
        monitor = {"name": "chip", "stream": "chip", "preset": "chip", "start": 0}
        api.ok("POST", "/v1/monitors", monitor)
        services.wait_for_cursor(api, "chip", HISTORY)
        time.sleep(2)
        process = psutil.Process(verifier.process.pid)
        written, began = process.io_counters().write_chars, time.perf_counter()
        for number, piece in enumerate(records[HISTORY:].split(BATCH)):
            time.sleep(max(began + number * BATCH / rate - time.perf_counter(), 0))
            append(lab, "chip", piece, HISTORY + number * BATCH)
        services.wait_for_cursor(api, "chip", len(records))
        megabytes = (process.io_counters().write_chars - written) / 1e6
        seconds = time.perf_counter() - began
        with escd.Client(verifier.url) as client:
            events = sum(1 + (alarm.resolved_record is not None) for alarm in client.alarms())
    work = f"live: the preset on {qubits:,} qubits, with a brief fault every {PERIOD / rate:g} s"
    return (
        work,
        f"{megabytes / seconds:.2f} MB/s written",
        f"{events / seconds:.1f} alarms and resolutions/s",
    )
