"""Which experiment makes which rounds. It depends on the round's index alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from escd_lab.sources.aer.experiment import Experiment
from escd_lab.sources.aer.parts import SplitExperiment
from escd_lab.sources.aer.probing import ProbeExperiment
from escd_lab.sources.aer.wander import WanderingProbes
from escd_shared.layout import Layout

AnyExperiment = Experiment | SplitExperiment | ProbeExperiment | WanderingProbes

FOR_EVER = 1 << 63


@dataclass(frozen=True)
class Phase:
    name: str
    experiment: AnyExperiment
    rounds: int


@dataclass(frozen=True)
class Block:
    """Rounds that are simulated together, from random numbers of their own."""

    phase: Phase
    start: int
    rounds: int


@dataclass(frozen=True)
class Schedule:
    phases: Sequence[Phase]
    loop: bool
    layout: Layout
    notes: list[str]

    def blocks(self, start: int) -> Iterator[Block]:
        """From the block that holds round `start`. The grid is the same for every `start`."""
        period = sum(phase.rounds for phase in self.phases)
        begin = start - start % period if self.loop else 0
        while True:
            for phase in self.phases:
                end, size = begin + phase.rounds, phase.experiment.method.block_rounds
                if start < end:
                    skipped = max(0, start - begin) // size * size
                    for first in range(begin + skipped, end, size):
                        yield Block(phase, first, min(size, end - first))
                begin = end
            if not self.loop:
                return
