"""Runs of the product's monitor, and the targets at a small number of runs."""

import numpy as np
import pytest

import escd
from escd_core.measurement.snapshots import Snapshots
from escd_shared.records import Records
from escd_studies.attribution import attribution
from escd_studies.catalogue import simulate
from escd_studies.cell import LOOSE, Run, Seed, Timing
from escd_studies.hamiltonian import energy_jump
from escd_studies.paper import parity, parity_state
from escd_studies.simulated_monitor import SimulatedMonitor
from escd_studies.summary import summarise
from escd_studies.targets import targets


class Recording:
    def __init__(self, state, kept):
        self.shape, self._state, self._kept = state.shape, state, kept

    def measure(self, rng, rounds):
        self._kept.append(self._state.measure(rng, rounds))
        return self._kept[-1]


@pytest.mark.parametrize("betting", ["mixture", "cbce"])
def test_a_run_is_what_detect_finds_on_its_records(betting):
    kept = []
    healthy, changed = (Recording(parity_state(2, theta), kept) for theta in (-0.5, 0.3))
    run = SimulatedMonitor(parity(2), healthy, LOOSE, betting).attribute(changed, "XX", Seed(5, 0))
    monitor = {"observables": parity(2), "alpha": LOOSE.alpha, "betting": betting}
    (alarm,) = escd.detect(kept, monitor | {"evidence": "shadow"}).alarms
    assert len(kept[0]) == 199
    assert run == Run("alarm", alarm.record - 198, True, alarm.changepoint - 199)


def test_a_wrong_suspect_is_counted_as_wrong():
    monitor = SimulatedMonitor(parity(2), parity_state(2, -0.5), LOOSE)
    assert monitor.attribute(parity_state(2, 1), "other", Seed(0, 0)).suspect_right is False


def test_sharing_the_healthy_stretch_changes_no_run():
    def fresh():
        return SimulatedMonitor(parity(2), parity_state(2, -0.5), LOOSE, "cbce")

    shared, seeds = fresh(), [Seed(1, run) for run in range(5)]
    for theta in (0.2, 1):
        changed = parity_state(2, theta)
        assert [shared.run(changed, s) for s in seeds] == [fresh().run(changed, s) for s in seeds]


def test_early_and_capped_runs_are_told_apart():
    violated, healthy = parity_state(1, 1), parity_state(1, -1)
    monitor = SimulatedMonitor(parity(1), violated, LOOSE)
    assert [monitor.run(healthy, Seed(0, 0)).outcome for _ in range(2)] == ["early"] * 2
    brief = Timing(1e-9, 10, 300)
    assert SimulatedMonitor(parity(1), healthy, brief).run(healthy, Seed(0, 0)) == Run(
        "capped", 300
    )


def test_the_oracle_is_shiryaev_roberts_with_one_bet():
    monitor = SimulatedMonitor(parity(2), parity_state(2, 0), LOOSE)
    monitor.bet_always(0.5)
    values, statistic = np.array([[9.0, 0, -9, 9, 9, 0]]), 0
    for x in values[0]:
        statistic = (1 + 0.5 / 9 * x) * (statistic + 1)
    bases = [[0, 0] if x else [0, 1] for x in values[0]]
    records = Records.from_pennylane([[x < 0, 0] for x in values[0]], bases)
    monitor.monitor.feed(Snapshots(records), 0)
    assert monitor.monitor.watching.total == pytest.approx(statistic)


def test_fidelities_and_the_energy_are_found_soon_and_as_planned():
    cells = [cell for cell in targets(energy_jump()) if cell.default_runs == 200]
    simulate(cells, 0, 10, lambda _: None)
    assert len(cells) == 4
    for cell in cells:
        summary = summarise(cell, cells)
        assert summary.mean < 3000
        assert 1 / 1.5 < summary.planned / summary.mean < 1.5


def test_the_xx_case_is_near_the_oracle_and_cbce():
    cells = [cell for cell in targets(energy_jump()) if cell.panel.title.startswith("XX")]
    simulate(cells, 0, 80, lambda _: None)
    judged = [summarise(cell, cells) for cell in cells if cell.versus]
    assert len(judged) == 6
    for summary in judged:
        assert summary.ratio_stderr < 0.1
        most = {"oracle": 1.25, "cbce": 1.1}[summary.versus]
        assert 0.7 < summary.ratio < most + 2 * summary.ratio_stderr


def test_alarms_name_the_observable_and_the_moment():
    cells = [cell for cell in attribution() if cell.method == "50 × XX"]
    simulate(cells, 0, 20, lambda _: None)
    assert len(cells) == 3
    for cell in cells:
        summary = summarise(cell, cells)
        assert summary.suspect_right >= 0.95
        assert summary.changepoint_error < 0.25
        assert 1 / 1.5 < summary.planned / summary.mean < 1.5
