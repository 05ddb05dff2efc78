import json
import subprocess
import sys

import numpy as np
import pytest

import escd


@pytest.fixture
def shots(records, tmp_path):
    np.savez(path := tmp_path / "shots.npz", bits=records.outcomes, recipes=records.settings)
    return path


def written(tmp_path, *observables):
    (path := tmp_path / "promise.json").write_text(json.dumps({"observables": observables}))
    return path


@pytest.mark.parametrize(
    ("offsets", "code"), [([-0.4], 0), ([0.4, -0.4], 3), ([0, -0.4], 4), ([0, 0.4], 3)]
)
def test_check_gives_the_same_exit_code_for_a_file_and_a_stream(
    command, records, shots, tmp_path, offsets, code
):
    mean = escd.estimate(records, "Z0", method="matched")[0].mean
    promise = written(tmp_path, *({"pauli": "Z0", "min": mean + each} for each in offsets))
    asked = "--observables", promise, "--risk", 0.001, "--json"
    found = [command("estimate", *s, *asked, "--check") for s in ([shots], ["--stream", "pair"])]
    assert [each.returncode for each in found] == [code, code]
    offline, served = (json.loads(each.stdout)["items"] for each in found)
    assert served[0] == pytest.approx(offline[0])
    assert served[0]["low"] < mean < served[0]["high"]
    unchecked = command("estimate", shots, "--observables", promise)
    assert (unchecked.returncode, served[0]["verdict"] in unchecked.stdout) == (0, True)


@pytest.mark.parametrize("more", [{}, {"tolerance": 0.1}])
def test_check_refuses_what_it_could_not_judge(command, shots, tmp_path, more):
    found = command(
        "estimate", shots, "--check", "--monitor", written(tmp_path, {"pauli": "Z0"} | more)
    )
    assert (found.returncode, "`min` or `max`" in found.stderr, found.stdout) == (2, True, "")


def test_estimating_loads_neither_the_planner_nor_scipys_functions(shots, tmp_path):
    promise = written(tmp_path, {"pauli": "Z0", "min": 0})
    run = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "escd",
        "estimate",
        shots,
        "--monitor",
        promise,
    ]
    loaded = subprocess.run(run, capture_output=True, text=True, check=True).stderr
    assert "escd_core.verdicts" in loaded
    assert not [each for each in ("planning", "core.rules", "scipy.special") if each in loaded]
