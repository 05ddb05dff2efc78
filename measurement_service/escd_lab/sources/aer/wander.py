"""The wander of a healthy chip: its times and errors move from day to day, each on its own."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from escd_lab.sources import seeding
from escd_lab.sources.aer.methods import Method
from escd_lab.sources.aer.noise import Noise
from escd_lab.sources.aer.noise_keys import NoiseConfig
from escd_lab.sources.aer.physics import Physics
from escd_lab.sources.aer.probing import ProbeExperiment
from escd_shared.arrays import Floats
from escd_shared.probes import Probes
from escd_shared.records import Shape

_QUANTILES = {
    1e-4: 0.08, 0.009: 1 / 3, 0.03: 0.5, 0.09: 2 / 3, 0.16: 0.76, 0.5: 1, 0.84: 1.21,
    0.975: 1.44, 0.999: 1.89,
}  # fmt: skip
"""Of a daily T1 over its qubit's median, in three months of IBM's calibrations of ibm_fez."""

_SCORES = [NormalDist().inv_cdf(share) for share in _QUANTILES]
_SHARED = 0.2
"""The correlation of a part's score with the whole chip's."""

_STEPS_A_DAY, _SHORTEST_STEP = 24, 1000
_KEYS = "t1", "t_phi", "readout", "cz_error"


def factors(seed: int, key: str, parts: int, day: float) -> Floats:
    """How much better than its median each part is. Whole days are independent."""
    scores = []
    for whole in (int(day), int(day) + 1):
        chip, *own = seeding.generator(seed, "wander", key, whole).standard_normal(parts + 1)
        scores.append(_SHARED * chip + np.sqrt(1 - _SHARED**2) * np.array(own))
    # These weights keep the variance at 1 between two days.
    angle = day % 1 * np.pi / 2
    between = np.cos(angle) * scores[0] + np.sin(angle) * scores[1]
    return np.asarray(np.interp(between, _SCORES, list(_QUANTILES.values())))


@dataclass(frozen=True)
class WanderingProbes:
    """Stands in for an `Experiment`. What `fault` sets does not wander."""

    probes: Probes
    noise: Noise
    physics: Physics
    fault: NoiseConfig
    steady: ProbeExperiment
    """With the fault, and all else at its median."""

    readout_flips: bool
    seed: int
    day: int
    """In records."""

    @property
    def shape(self) -> Shape:
        return self.steady.shape

    @property
    def method(self) -> Method:
        """A block has one state of the chip, so none may be longer than a step."""
        rounds = max(self._step // self.shape.shots_per_setting // 4, 1)
        return replace(
            self.steady.method, block_rounds=min(self.steady.method.block_rounds, rounds)
        )

    @property
    def _step(self) -> int:
        return max(self.day // _STEPS_A_DAY, min(_SHORTEST_STEP, self.day))

    def __str__(self) -> str:
        return f"{self.steady}, wandering with a day of {self.day:,} records"

    def at(self, record: int) -> ProbeExperiment:
        step, known = self._step, vars(self)
        if known.get("_made_for") != record // step:
            noise, physics = self.chip_on(record // step * step / self.day)
            noise = noise.with_readout_flips() if self.readout_flips else noise
            own = ProbeExperiment.of(self.probes, noise, physics, self.shape.shots_per_setting)
            known.update(_made_for=record // step, _experiment=own)
        experiment: ProbeExperiment = known["_experiment"]
        return experiment

    def chip_on(self, day: float) -> tuple[Noise, Physics]:
        noise, physics, qubits = self.noise, self.physics, self.probes.qubits
        sizes = (len(qubits),) * 3 + (len(physics.pairs),)
        t1, t_phi, readout, cz = (
            factors(self.seed, *each, day) for each in zip(_KEYS, sizes, strict=True)
        )
        rates = np.array([np.broadcast_to(each, 2) for each in noise.readout])
        rates = np.minimum(rates / readout[:, None], np.maximum(rates, 0.5))
        noise = replace(noise, readout=tuple(map(tuple, rates.tolist())))
        physics = replace(
            physics,
            t1=tuple((t1 * physics.t1).tolist()),
            t_phi=tuple((t_phi * physics.t_phi).tolist()),
            cz_error=tuple(np.minimum(physics.cz_error / cz, 0.75).tolist()),
        )
        return noise.changed(self.fault, qubits), physics.changed(self.fault, qubits)
