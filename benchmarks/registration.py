"""How long a large Hamiltonian takes to register, and what that does to a running monitor."""

import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks import live, services, workloads
from benchmarks.timing import Row
from tests.support.api import Api, append


def rows() -> list[Row]:
    def register(url: str, count: int, qubits: int) -> float:
        terms = [[workloads.label(w), c] for w, c in workloads.random_terms(qubits, count)]
        time.sleep(1)
        with Api(url) as own:
            began = time.perf_counter()
            own.register(f"h{count}", "other", [{"terms": terms, "max": 1}])
            own.until(f"h{count}", status="watching")
            return time.perf_counter() - began

    found = []
    with services.running() as (lab, verifier, api), ThreadPoolExecutor(1) as thread:
        for stream, qubits in (("device", live.QUBITS), ("other", 20)):
            append(lab, stream, workloads.healthy_records(qubits, 1000))
        live.register(api, 10)
        live.measure(lab, verifier, api, 2, 10)
        for count, qubits in ((631, 12), (5000, 20)):
            registering = thread.submit(register, verifier.url, count, qubits)
            slowest = max(live.measure(lab, verifier, api, 6, 10).webhook)
            found.append(
                (
                    f"registering {count:,} terms, until it is watching",
                    f"{registering.result():.2f} s",
                    f"other monitors' slowest alarm meanwhile took {slowest * 1000:.0f} ms",
                )
            )
    return found
