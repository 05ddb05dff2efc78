"""A small probed chip whose parts differ, with the device's own numbers and a failed qubit."""

from dataclasses import replace

import numpy as np

from escd_lab.sources.aer.probing import probe_experiment
from escd_shared.probes import Probes
from escd_shared.records import Records

QUBITS = [40, 41, 42, 43, 44, 47]
PROBES = Probes(
    [*QUBITS, 48],
    [(40, 41), (41, 42), (42, 43), (43, 44), (42, 47), (47, 48)],
    failed_qubits=[48],
)
HEALTHY = {
    "t1": {"all": 150e-6, "42": 120e-6, "44": 190e-6},
    "t_phi": {"all": 150e-6, "40": 110e-6},
    "detuning": {"43": 1500, "47": -900},
    "readout_0_to_1": {"all": 0.005, "43": 0.02},
    "readout_1_to_0": {"all": 0.015},
    "cz_error": {"all": 0.005, "40-41": 0.003},
    "zz": {"all": 1000},
}
SHORT_T1 = {"t1": {"41": 50e-6}}


def records(seed, *phases, shots=1, probes=PROBES, random=False):
    """A phase is a change to `HEALTHY`, and a number of records."""
    rng, pieces = np.random.default_rng(seed), []
    for change, count in phases:
        noise = {key: HEALTHY.get(key, {}) | change.get(key, {}) for key in HEALTHY | change}
        noise |= {key: own for key, own in change.items() if "all" in own}
        if probes.qubits != PROBES.qubits:
            noise = {
                key: {"all": own.get("all", 0)} | change.get(key, {}) for key, own in noise.items()
            }
        experiment = probe_experiment(probes, noise, shots)
        experiment = replace(experiment, settings=None) if random else experiment
        pieces.append(experiment.measure(rng, count // shots))
    return Records.concatenate(pieces)
