"""Results of povm-toolbox's `POVMSampler`, if every measurement is along X, Y or Z."""

from typing import Any

import numpy as np

from escd._adapters import class_names
from escd_shared.errors import InputError
from escd_shared.records import Records


def is_result(value: Any) -> bool:
    if "PrimitiveResult" in class_names(value):
        return any(map(is_result, value))
    return "POVMPubResult" in class_names(value)


def records(result: Any) -> Records:
    if "PrimitiveResult" in class_names(result):
        return Records.concatenate([records(pub) for pub in result])
    povm = result.metadata.povm_implementation
    if "RandomizedProjectiveMeasurements" not in class_names(povm):
        raise InputError(f"{type(povm).__name__} measures no Paulis; use ClassicalShadows")
    if result.metadata.pvm_keys.ndim > 2:
        raise InputError("the PUB has several parameter sets; run each as a PUB of its own")
    # Its own numbers for the bases mean nothing: each stands for a direction on the sphere.
    theta, phi = povm.angles[..., 0], povm.angles[..., 1]
    axes = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    if not np.allclose(np.abs(axes), np.abs(axes).round(), atol=1e-6):
        raise InputError("it was measured along other axes than X, Y and Z; use ClassicalShadows")
    bases, opposite = np.abs(axes).argmax(axis=0), axes.sum(axis=0) < 0
    drawn, bits = np.divmod(np.array(result.get_samples()), 2)
    qubits = np.arange(drawn.shape[1])
    measured = Records.from_pennylane(
        bits ^ opposite[qubits, drawn], bases[qubits, drawn], povm.shot_repetitions
    )
    # A slight bias would pass the audit, and still skew a plain mean.
    chances = [(povm.bias * (bases == basis)).sum(axis=-1) for basis in range(3)]
    return measured.described(chosen=not np.allclose(chances, 1 / 3, rtol=0, atol=1e-6))
