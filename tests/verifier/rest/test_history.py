"""A probed part's values over time, against the noise that made its records."""

import numpy as np
import pytest

from tests.support import probed
from tests.support.api import append

FAULT = {
    "t1": {"41": 8e-6},
    "detuning": {"43": -20_000},
    "readout_0_to_1": {"44": 0.085},
    "cz_error": {"42-47": 0.02},
}
TRUTH = [
    ([41], "t1", 150e-6, None),
    ([42], "t1", 120e-6, 120e-6),
    ([43], "detuning", 1500, -20_000),
    ([44], "readout", 0.01, 0.05),
    ([40], "dephasing", 110e-6, 110e-6),
    ([40, 41], "zz", 1000, 1000),
    ([47, 42], "cz", 0.005, 0.02),
]


@pytest.mark.parametrize("shots", [1, 50])
def test_values_and_their_errors_fit_the_truth(api, lab, name, shots):
    half = 30_000
    records = probed.records(2, ({}, half), (FAULT, half), shots=shots)
    append(lab, name, records, rounds=2000 // shots, probes=probed.PROBES.described())
    api.ok("POST", "/v1/monitors", {"name": name, "stream": name, "preset": "chip", "start": 0})
    api.until(name, cursor=2 * half)
    path, scores = f"/v1/monitors/{name}/history", []
    for qubits, quantity, before, after in TRUTH:
        items = api.ok("GET", path, params={"qubit": qubits})["items"]
        assert [each["start"] for each in items] == [0, *(each["stop"] for each in items[:-1])]
        assert items[-1]["stop"] == 2 * half
        for each in items[1:]:
            found = each["values"][quantity]
            if each["start"] >= half and after is None:
                assert found["value"] < 15e-6
            elif not each["start"] < half < each["stop"]:
                truth = before if each["stop"] <= half else after
                scores.append((found["value"] - truth) / found["stderr"])
    assert len(scores) > (50 if shots == 1 else 15)
    assert (np.mean(scores), np.std(scores)) == pytest.approx(
        (0, 1), abs=0.3 if shots == 1 else 0.5
    )

    for qubits in ([48], [40, 44], [1]):
        refused = api.get(path, params={"qubit": qubits})
        assert (refused.status_code, refused.json()["field"]) == (422, "qubit")
    api.register("plain", name, [{"pauli": "Z0", "min": 0}])
    assert "needs the chip preset" in api.get("/v1/monitors/plain/history?qubit=41").text
