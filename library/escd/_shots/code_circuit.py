"""The Stim circuit beside a code's shots: what those shots are, and the events in them."""

from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from escd_shared.arrays import Bytes
from escd_shared.code import Code
from escd_shared.ensembles.local import MAX_QUBITS
from escd_shared.errors import InputError, excerpt
from escd_shared.text import decoded

_MOST_TARGETS, _MOST_SWEEP_BITS, _HIGHEST_QUBIT = 4_000_000, 4096, 1 << 20

_LASTING = 8
"""What two events count for, if they are two rounds apart in a stabilizer. No error does that."""


def stim_module(needed_by: str) -> Any:
    try:
        import stim
    except ImportError:
        raise InputError(f"{needed_by} needs Stim: install the stim extra, escd[stim]") from None
    return stim


class CodeCircuit:
    def __init__(self, given: Any) -> None:
        """From a `stim.Circuit`, or the path of one."""
        self._circuit = circuit = _parsed(given)
        self.detectors, self.logicals = circuit.num_detectors, circuit.num_observables
        self.measurements: int = circuit.num_measurements
        if not self.detectors:
            raise InputError("the circuit has no DETECTOR, so it has no detection events", "code")
        for count, most, noun in (
            (self.detectors + self.logicals, MAX_QUBITS, "detectors and observables"),
            (_targets(circuit), _MOST_TARGETS, "targets, with its loops written out"),
            (circuit.num_qubits, _HIGHEST_QUBIT, "qubits"),
            (circuit.num_sweep_bits, _MOST_SWEEP_BITS, "sweep bits"),
        ):
            if count > most:
                raise InputError(f"the circuit has {count:,} {noun}; the limit is {most:,}", "code")
        self._text = str(circuit)
        try:
            self._converter = circuit.compile_m2d_converter()
            self.swept = self._swept()
            """The detectors and observables that cannot be known without a shot's sweep bits."""
        except (IndexError, ValueError) as error:
            raise InputError(
                f"Stim cannot run the circuit: {excerpt(str(error))}", "code"
            ) from None

    @property
    def widths(self) -> list[int]:
        return sorted({self.detectors, self.detectors + self.logicals, self.measurements})

    def misfit(self, what: str) -> InputError:
        """`what` says how wide the shots are."""
        both = f", or {self.detectors + self.logicals} with observables" if self.logicals else ""
        return InputError(
            f"{what}. The circuit gives {self.detectors} detection events{both}, from "
            f"{self.measurements} measurements. Give the circuit that was run, with its rounds"
        )

    def code(self, *, with_logicals: bool, left_out: tuple[int, ...] = ()) -> Code:
        return _analysed(self._text, self.logicals if with_logicals else 0, left_out)

    def code_of(self, width: int, measurements: bool) -> Code:
        """That of the events which such shots give."""
        if not measurements:
            return self.code(with_logicals=width > self.detectors)
        swept = tuple(column for column in self.swept if column < self.detectors)
        return self.code(with_logicals=not self.swept, left_out=swept)

    def are_measurements(self, bits: Bytes, known: bool | None = None) -> bool:
        """Shots of a width that the circuit does not give are refused, whatever is `known`."""
        width = bits.shape[1]
        if width not in self.widths:
            raise self.misfit(f"its shots have {width} bits")
        if known is not None:
            return known
        if width not in (self.detectors, self.detectors + self.logicals):
            return True
        return width == self.measurements and self._seem_measurements(bits)

    def _swept(self) -> list[int]:
        sweeps = np.eye(self._circuit.num_sweep_bits + 1, self._circuit.num_sweep_bits, dtype=bool)
        events = self.converted(np.zeros((len(sweeps), self.measurements), np.uint8), sweeps)
        return np.flatnonzero((events != events[-1]).any(axis=0)).tolist()

    def converted(self, bits: Bytes, sweeps: Any = None) -> Bytes:
        """The detection events and observables of these measurements."""
        own = {"measurements": bits.view(bool), "sweep_bits": sweeps, "append_observables": True}
        return np.asarray(self._converter.convert(**own).view(np.uint8))

    def _seem_measurements(self, bits: Bytes) -> bool:
        """A repetition code has as many as it has detectors and observables.

        Read the wrong way, one error shows in more rounds than it should.
        """
        columns = self.code(with_logicals=False).columns
        early, late = (np.concatenate([own[cut] for own in columns]) for cut in np.s_[:-2, 2:])
        costs = []
        for events in (bits, self.converted(bits)):
            rates, together = events.mean(axis=0), (events[:, early] & events[:, late]).sum(axis=1)
            lasting = together - rates[early] @ rates[late]
            costs.append(events[:, np.concatenate(columns)].sum(axis=1) + _LASTING * lasting)
        saved = costs[0] - costs[1]
        if bits.any() and abs(saved.sum()) < 4 * np.sqrt(saved @ saved):
            raise InputError(
                f"its {bits.shape[1]} bits a shot may be measurements or detection events, and the "
                "shots do not show which. Give more shots, or detection events in Stim's dets "
                "format or without their observables"
            )
        return bool(saved.sum() > 0)


@lru_cache(4)
def _analysed(circuit: str, logicals: int, left_out: tuple[int, ...]) -> Code:
    from escd._shots.code_analysis import analysed

    return analysed(stim_module("a code").Circuit(circuit), logicals, left_out)


def _parsed(given: Any) -> Any:
    stim = stim_module("a code's circuit")
    if isinstance(given, stim.Circuit):
        return given.copy()
    if not isinstance(given, str | PathLike):
        raise InputError(f"give a stim.Circuit or its path, not {excerpt(given)}", "code")
    try:
        return stim.Circuit(decoded(Path(given).read_bytes(), Path(given)))
    except OSError as error:
        raise InputError(f"cannot read {excerpt(str(given))}: {error.strerror}", "code") from None
    except InputError:
        raise
    except (ValueError, IndexError) as error:
        raise InputError(f"{given} is no Stim circuit: {excerpt(str(error))}", "code") from None


def _targets(circuit: Any) -> int:
    return sum(
        step.repeat_count * max(_targets(step.body_copy()), 1)
        if step.name == "REPEAT"
        else max(len(step.targets_copy()), 1)
        for step in circuit
    )
