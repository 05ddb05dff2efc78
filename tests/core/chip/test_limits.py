"""Each limit and estimate against the probes' own OpenQASM, and the bets by enumeration."""

import itertools

import numpy as np
import pytest
from scipy.stats import binom

import escd
from escd_core.chip.bets import Bets
from escd_core.chip.bounds import Bounds
from escd_core.chip.gauges import Gauges
from escd_core.planning.faults import faults_found, records_to_alarm
from tests.support import exact_probes as exact
from tests.support import probed

NOISE = {
    "t1": {0: 150e-6, 1: 60e-6, 2: 9e-6},
    "t_phi": {0: 60e-6, 1: 14e-6, 2: 30e-6},
    "detuning": {0: 20e3, 1: -950e3, 2: 4e3},
    "over_rotation": {0: 0.01, 1: -0.015, 2: 0},
    "cz_error": {(0, 1): 0.02, (1, 2): 0.004},
    "zz": {(0, 1): 440e3, (1, 2): -3e3},
}
UP, DOWN = [0.01, 0.06, 0], [0.08, 0.02, 0.05]


def exact_counts(gauges, table):
    outcomes = 1 - 2 * (np.arange(8)[:, None] >> np.arange(3) & 1)
    means = []
    for factors in gauges.factors // 3:
        circuit, places = factors[0] // 3, np.unique(factors % 3)
        means.append(table[circuit] @ outcomes[:, places].prod(axis=1))
    return 1e9 * np.array([np.ones(len(means)), (1 - np.array(means)) / 2])


@pytest.mark.parametrize("options", [{}, {"sx_count": 7, "cz_count": 9, "t1": "60us"}])
def test_exact_means_give_back_the_noise_and_lie_on_their_own_limits(options):
    gauges = Gauges(probes := escd.Probes(3, [(0, 1), (1, 2)], **options))
    counts = exact_counts(gauges, exact.chances(probes, NOISE, UP, DOWN))
    found, own = gauges.estimate(counts), {k: np.array([*v.values()]) for k, v in NOISE.items()}
    truth = {
        "readout": (np.add(UP, DOWN) / 2, 0.01),
        "t1": (1 / own["t1"], 1e-6),
        "t2": (0.5 / own["t1"] + 1 / own["t_phi"], 0.02),
        "detuning": (own["detuning"], 0.002),
        "rotation": (own["over_rotation"], 0.005),
        "cz": (own["cz_error"], 0.02),
        "zz": (own["zz"], 0.03),
    }
    for name, (values, error) in truth.items():
        assert found.value[gauges.families[name].gauges] == pytest.approx(values, error, 1e-9), name
    assert not (found.misfit | found.beyond_range).any()

    means = 1 - 2 * counts[1] / counts[0]
    for name, (form, among, rows) in gauges.families.items():
        value, read = truth[name][0], np.vstack([means[gauges.paulis[among, :rows]].T])
        step = {"detuning": 1e3, "zz": 1e4, "rotation": 1e-3}.get(name, 0.04 * value)
        for sign in (1, -1):
            high = value + sign * step
            sides = form.sides(high - 4 * step, high)
            health = ((sides[:, :-1] * read).sum(axis=1) + sides[:, -1]).min(axis=0)
            assert (health >= 0).all() if sign > 0 else (health < 0).all(), (name, sign)


def test_no_bet_gains_on_any_chip_that_is_on_its_limit():
    """Over every outcome of a block whose terms have unequal shots, and whatever the guesses."""
    gauges, rng = Gauges(escd.Probes(1, quantities=["t1"])), np.random.default_rng(0)
    bounds = Bounds(gauges, {"t1": "80us", "readout": 0.03}, None).at(*np.zeros((2, 2)))
    zero, one, relax, _ = gauges.paulis[0]
    shots, left = np.zeros(5, int), np.exp(-75 / 80)
    shots[[zero, one, relax]] = 3, 2, 4
    for _ in range(5):
        bets = Bets(gauges, np.ones(2), cusum=False)
        bets.aim(bounds, rng.uniform(-0.99, 0.99, 5))
        up = rng.uniform(0, 0.06)
        chances = np.zeros(5)
        chances[[zero, one]] = up, 1 - (0.06 - up)
        chances[relax] = left * chances[one] + (1 - left) * up
        expected = 0
        for odd in itertools.product(*(range(each + 1) for each in shots)):
            bets.restart(np.ones(2, bool))
            chance = binom.pmf(odd, shots, chances).prod()
            expected += chance * bets.advance(np.array([shots, odd]), 0, 1)
        assert (expected <= 1 + 1e-12).all() and (expected > 0.5).all()


def test_false_alarms_on_the_limit_are_within_their_bound():
    probes, alpha, count = escd.Probes(8, quantities=["t1"]), 1e-4, 200_000
    noise = {"t1": {"all": 80e-6}, "readout_0_to_1": {"all": 0.01}, "readout_1_to_0": {"all": 0.05}}
    monitor = {"preset": "chip", "alpha": alpha, "limits": {"t1": "80us", "readout": 0.03}}
    records = probed.records(0, (noise, count), probes=probes)
    alarms = escd.detect(records, monitor | {"on_alarm": "restart"}).alarms
    assert 0 < len(alarms) <= alpha * count


def test_a_readout_that_fails_does_not_fire_a_t1_just_inside_its_limit():
    bad = {"readout_1_to_0": {"41": 0.35}}
    records = probed.records(1, ({}, 2000), (bad, 30_000))
    result = escd.detect(records, {"preset": "chip", "limits": {"t1": {"41": "148us"}}})
    assert [alarm.suspects[0].observable for alarm in result.alarms] == [
        "readout error of qubit 41"
    ]


def test_given_limits_find_parts_that_were_always_bad():
    limits = {"t1": {"all": "140us", "44": None}, "readout": "1.3%", "cz": {"41-40": 0.001}}
    limits |= {"detuning": {"43": 100}, "zz": None, "t2": {"factor": 3}}
    result = escd.detect(probed.records(2, ({}, 30_000)), {"preset": "chip", "limits": limits})
    found = sorted((each.cause, each.qubits, each.limit) for each in result.incidents)
    expected = [("cz", [40, 41], 0.001), ("detuning", [43], 100), ("readout", [43], 0.013)]
    assert found == [*expected, ("t1", [42], pytest.approx(140e-6))]
    assert result.ranges["T2 of qubit 41"] == (pytest.approx(100e-6 / 3, rel=0.05), None)
    assert not {"T1 of qubit 44", "ZZ of coupler 40-41"} & result.ranges.keys()
    (t1,) = (each for each in result.incidents if each.cause == "t1")
    assert t1.summary.startswith("qubit 42: T1 is below 140 µs (usually 1")
    assert t1.before == pytest.approx(120e-6, rel=0.1)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"t3": 1}, "use some of cz, detuning"),
        ({"t1": 80}, "limits.t1: 80 is taken as seconds"),
        ({"t1": "80kHz"}, 'such as 80e-6 or "80us"'),
        ({"t1": "1us"}, "the loosest limit is 3.1 µs"),
        ({"t1": {"48": "80us"}}, "qubit 48 is not probed"),
        ({"t1": {"factor": 1}}, "above 1"),
        ({"zz": {"factor": 2}}, "just a `tolerance`"),
        ({"cz": {"41": 0.01}}, "a coupler such as"),
        ({"readout": 3}, '0.03 or "3%"'),
        ({"readout": True}, '0.03 or "3%"'),
        (dict.fromkeys(probed.PROBES.quantities), "all are null"),
    ],
)
def test_wrong_limits_are_named(limits, message):
    with pytest.raises(escd.InputError, match=message):
        escd.detect(probed.records(0, ({}, 10)), {"preset": "chip", "limits": limits})


def test_limits_need_the_preset_and_their_circuits():
    short = probed.records(0, ({}, 10), probes=escd.Probes(2, quantities=["t2"]))
    for records, monitor, message in (
        (short, {"preset": "chip"}, "no circuits for T1"),
        (short, {"observables": [{"pauli": "Z0", "min": 0}]}, "go with"),
        (escd.Records.from_shots(["0"]), {"preset": "chip"}, "need records of probes"),
    ):
        with pytest.raises(escd.InputError, match=message):
            escd.detect(records, monitor | {"limits": {"t1": "80us"}})


def test_the_claim_is_the_strictest_limit_behind_the_evidence():
    """T1 begins high, so its limit falls. Then it ends up between the two."""
    phases = ({"t1": {"41": 300e-6}}, 2000), ({"t1": {"41": 170e-6}}, 20_000)
    later = ({"t1": {"41": 110e-6}}, 4000), (probed.SHORT_T1, 1500)
    (incident,) = escd.detect(probed.records(3, *phases, *later), {"preset": "chip"}).incidents
    assert incident.record > 26_000
    assert incident.limit == pytest.approx(85e-6, rel=0.06)
    assert incident.before / 2.1 < incident.limit < incident.before / 1.9


def test_leaks_raise_no_alarm():
    records = probed.records(4, ({}, 30_000))
    for start in range(3000, 30_000, 900):
        records.outcomes[start : start + 40, 1::6] = 1  # the qubit 41, in every circuit
    assert escd.detect(records, {"preset": "chip", "limits": {"readout": 0.06}}).alarms == []


def test_the_dry_runs_delays_are_about_the_measured_ones():
    probes = escd.Probes(20, quantities=["t1"])
    (expected,) = records_to_alarm(Gauges(probes), "t1", np.array([1 / 60e-6]))
    records = probed.records(0, ({}, 20_000), ({"t1": {"all": 60e-6}}, 6000), probes=probes)
    delays = [each.record - 20_000 for each in escd.detect(records, {"preset": "chip"}).alarms]
    assert np.median(delays) == pytest.approx(expected, rel=0.3)
    assert "  T1: none in an hour, to " in "\n".join(faults_found(probes, 1500))
