"""What the probed Paulis read on a chip with given levels: the reverse of `levels`."""

from collections.abc import Mapping

import numpy as np

from escd_shared.arrays import Floats
from escd_shared.probes import Probes

IDEAL = dict.fromkeys(("readout", "bias", "detuning", "rotation", "zz"), 0.0) | dict.fromkeys(
    ("t1", "dephasing", "pulses", "cz"), 1.0
)


def expected_means(probes: Probes, levels: Mapping[str, Floats]) -> Floats:
    """In the order of `probed_paulis`. A neighbour that decays is taken to do so at once."""
    contrast, bias = 1 - 2 * levels["readout"], levels["bias"]
    left = np.maximum(levels["t1"], 0) ** (probes.ramsey_delay / probes.relax_delay)
    alone = levels["dephasing"] * np.sqrt(left) * np.exp(1j * levels["detuning"])
    turned = levels["pulses"] * np.exp(1j * levels["rotation"]) * 1j ** (probes.sx_count % 4)
    ends = probes.pair_array.T
    others = ends[::-1]
    in_zero, in_one = 1 - left[others] / 2, left[others] / 2 * np.exp(1j * levels["zz"])
    together = alone.copy()
    np.multiply.at(together, ends, in_zero + in_one)
    signed = together[ends] * (in_zero - in_one) / (in_zero + in_one)
    ones = np.ones_like(left)
    singles = bias + contrast * np.array([
        ones, -ones, 1 - 2 * levels["t1"], -turned.imag, turned.real, alone.real, alone.imag,
        together.real, together.imag, 1 - left,
    ])  # fmt: skip
    joint = contrast[ends] * (contrast[others] * signed + bias[others] * together[ends])
    joint += (1 + 1j) * bias[ends] * singles[-1][others]
    layer = contrast[ends].prod(axis=0) * levels["cz"] + bias[ends].prod(axis=0)
    pairs = [joint[0].real, joint[0].imag, joint[1].real, joint[1].imag, layer, layer, layer]
    return np.concatenate([singles.ravel(), *pairs])
