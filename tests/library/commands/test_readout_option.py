"""`escd estimate --readout`, and the client's `readout`."""

import json

import numpy as np
import pytest

import escd
from tests.library.samples import as_csv, as_export, put
from tests.support import born
from tests.support.api import append
from tests.support.readout import misread

RNG, ERRORS = np.random.default_rng(1), [[0.02, 0.08], [0.2, 0.1]]
ZEROS = misread(RNG, born.product_records(RNG, [[0, 0, 1]] * 2, 20_000), ERRORS)
STATE = misread(RNG, born.product_records(RNG, [[0, -1, 0], [0.6, 0, 0]], 20_000), ERRORS)
OBSERVABLES = [{"pauli": "Y0"}, {"pauli": "X1"}, {"purity": [1]}]
TRUTH = pytest.approx([-1, 0.6, 0.68], abs=0.05)


def test_rates_files_streams_and_a_monitors_own(command, client, lab, name, tmp_path):
    def printed(*arguments, **monitor):
        path = tmp_path / "monitor.json"
        path.write_text(json.dumps({"observables": OBSERVABLES} | monitor))
        done = command("estimate", "--monitor", path, *arguments)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()[1:]

    def means(*arguments, **monitor):
        return [float(row.split("  ", 1)[1].split()[0]) for row in printed(*arguments, **monitor)]

    state = put(tmp_path, as_export(STATE, rounds=5000))
    zeros = put(tmp_path, as_csv(ZEROS), "zeros")
    append(lab, name, STATE, rounds=5000, readout_flips=True)
    append(lab, f"{name}-zeros", ZEROS, rounds=5000, readout_flips=True)
    assert means(state)[:2] == pytest.approx([-0.9, 0.42], abs=0.05)
    assert means(state, "--readout", "0.05,0.15") == TRUTH
    assert means(state, readout=ERRORS) == TRUTH
    assert means(state, "--readout", 0, readout=ERRORS) == means(state)
    assert means(state, "--readout", zeros) == TRUTH
    assert printed("--stream", name, "--readout", f"{name}-zeros") == printed(
        state, "--readout", zeros
    )
    entropy = escd.estimate(STATE, OBSERVABLES)[2].renyi2
    assert f"Rényi-2 {entropy:.4g} ±" in printed(state)[2]

    assert [each.mean for each in client.estimate(name, OBSERVABLES, readout=ZEROS)] == TRUTH
    watched, options = [{"pauli": "X1", "min": 0.5}], {"violation": 0.2, "readout": ZEROS}
    assert (
        client.plan(watched, stream=name, **options).delay_rounds
        == escd.plan(watched, qubits=2, ensemble="local", **options).delay_rounds
    )
