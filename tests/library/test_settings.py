"""Settings are audited where a rule needs them random, and nowhere else."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import escd
from escd._commands import app
from tests.support import born

PAULI, TWO_BASES = {"pauli": "Z0", "min": 0.8}, {"terms": [["Z0", 1], ["X0", 1]], "min": 1.1}


def repeated(seed=1):
    """200 shots of each setting, not declared."""
    records = born.product_records(np.random.default_rng(seed), [[0.4, 0, 0.9]] * 2, 300, 200)
    return records.outcomes, records.settings.repeat(200, axis=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("observable", [PAULI, {"terms": [["Z0", 1], ["Z1", 1]], "min": 1.6}])
def test_undeclared_shots_raise_no_false_alarm_for_one_basis(observable):
    for seed in range(5):
        records = escd.Records.from_pennylane(*repeated(seed))
        assert escd.detect(records, {"observables": [observable]}).alarms == []


def test_undeclared_shots_are_pooled_or_refused_with_the_cure():
    undeclared, declared = (escd.Records.from_pennylane(*repeated(), n) for n in (1, 200))
    pooled, shadow = {"observables": [TWO_BASES]}, {"observables": [PAULI], "evidence": "shadow"}
    result = escd.detect(undeclared, pooled)
    assert (result.alarms, "shots_per_setting=200" in result.warnings[-1]) == ([], True)
    with pytest.raises(escd.InputError, match="shots_per_setting=200"):
        escd.detect(undeclared, shadow)
    for result in (escd.detect(declared, monitor) for monitor in (pooled, shadow)):
        assert (result.alarms, result.warnings) == ([], [])


def test_settings_that_stop_being_random_late_are_noticed():
    drawn = born.product_records(np.random.default_rng(2), [[0.4, 0, 0.9]] * 2, 100_000)
    pieces = [drawn, escd.Records.from_pennylane(*repeated())]
    with pytest.raises(escd.InputError, match="`evidence: shadow` needs"):
        escd.detect(pieces, {"observables": [PAULI], "evidence": "shadow"})


def test_the_choice_of_rule_does_not_depend_on_how_records_are_cut():
    records = escd.Records.from_pennylane(*repeated())
    monitor = {"observables": [{"terms": [["Z0", 1], ["Z1", 1]], "min": 1.9}]}
    whole, cut = (escd.detect(each, monitor) for each in (records, records.split(7)))
    assert whole.alarms[0].log_statistic == cut.alarms[0].log_statistic


def test_an_estimate_of_undeclared_shots_is_matched():
    (result,) = escd.estimate(escd.Records.from_pennylane(*repeated()), ["Z0"])
    assert result.mean == pytest.approx(0.9, abs=3 * result.stderr)
    assert result.method == "matched"


def test_the_verbs_refuse_only_what_needs_random_settings(tmp_path):
    bits, recipes = repeated()
    np.savez(tmp_path / "r.npz", bits=bits, recipes=recipes)

    def run(verb, observable, *flags):
        (tmp_path / "m.json").write_text(json.dumps({"observables": [observable]}))
        arguments = [verb, tmp_path / "r.npz", "--monitor", tmp_path / "m.json", "--json", *flags]
        return json.loads(
            CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout
        )

    assert run("detect", PAULI)["alarms"] == []
    assert run("estimate", TWO_BASES)["items"][0]["mean"] == pytest.approx(1.3, abs=0.03)
    assert run("detect", TWO_BASES)["alarms"] == []
    with pytest.raises(escd.InputError, match="--shots-per-setting 200"):
        run("estimate", TWO_BASES, "--method", "plain")
    for verb in ("detect", "estimate"):
        with pytest.raises(escd.InputError, match="--shots-per-setting 200"):
            run(verb, {"purity": [0], "min": 0.6})
