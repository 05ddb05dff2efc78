"""A surface code from Stim, in which one patch gets worse half way."""

import numpy as np
import stim


def _circuit(distance, rounds, extra):
    """With this much more readout error on the ancillas near one corner."""
    noise = ("after_clifford_depolarization", "before_measure_flip_probability")
    plain = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds,
        **dict.fromkeys(noise, 0.0026),
    )
    places, circuit = plain.get_final_qubit_coordinates(), stim.Circuit()
    for step in plain.flattened():
        if step.name == "MR":
            patch = [t for t in step.targets_copy() if all(4 <= x <= 6 for x in places[t.value])]
            circuit.append("X_ERROR", patch, extra)
        circuit.append(step)
    return circuit


def _rates(circuit):
    values = np.ones(circuit.num_detectors)
    for error in circuit.detector_error_model().flattened():
        if error.type == "error":
            values[[t.val for t in error.targets_copy() if t.is_relative_detector_id()]] *= (
                1 - 2 * error.args_copy()[0]
            )
    return (1 - values) / 2


def drifting_detectors(shots_each, distance=9, rounds=25):
    """The events, the detectors whose rate rises by over 1.5 points, and all whose rate moves."""
    circuits = [_circuit(distance, rounds, extra) for extra in (0, 0.01)]
    samplers = [each.compile_detector_sampler(seed=seed) for seed, each in enumerate(circuits)]
    rise = _rates(circuits[1]) - _rates(circuits[0])
    risen, touched = (set(np.flatnonzero(rise > least).tolist()) for least in (0.015, 1e-9))
    return np.vstack([each.sample(shots_each) for each in samplers]), risen, touched
