"""Do a stream's settings look uniform and independent, as the false-alarm bound assumes?

Each test counts trials that succeed with a known chance p, whatever happened before, if the
settings are honest. For s successes in n trials, the likelihood ratio mixed over a Beta(½, ½)
alternative is a martingale of mean 1, and it is at least exp(n·KL(s/n, p)) / (2√n) (Krichevsky and
Trofimov). By Ville's inequality, the chance that this ever reaches 1/δ is at most δ.

There are at most nine families of counters. Each splits a δ of 1e-10 evenly among its members. Half
of that goes to the counts since the start, and 1/((e + 1)(e + 2)) to the counts within epoch e ≥ 1,
so that a long honest past cannot hide a bad stretch. The search for replays takes a last 1e-10. So
honest settings are refused with a chance below 1e-9, however often the verdict is asked for.

Which sentence explains a refusal is a matter of heuristics; whether to refuse is not.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from escd_shared.arrays import Bytes, Integers, Words
from escd_shared.audit_findings import (
    BLOCK,
    DRAW,
    EVEN_SPREAD,
    ORDER,
    Counts,
    basis_findings,
    outlier,
    tableau_findings,
)
from escd_shared.ensembles import joint
from escd_shared.records import MAX_SHOTS_PER_SETTING, Records, Shape

_FAMILY_RISK = 1e-10
_EPOCH = 8192
_LAGS = 6
_REACH = 64
"""Qubits are compared in pairs up to this far apart, round a ring."""
_SAMPLE = 64
_REPLAY_BITS = 104
"""2^64 record indices times 57 anchors times 2^-104 is below 1e-10."""


@dataclass
class _Anchor:
    """A stretch of settings too long ever to come again by chance, and where it did."""

    start: int
    keys: Integers
    period: int = 0
    returns: int = 0
    last: int = 0


class SettingAudit:
    """Looks at settings only, in bounded memory. How they are batched does not matter.

    `first_index` is the index of the first record that it will be given.
    """

    def __init__(self, shape: Shape, first_index: int = 0) -> None:
        self.shape = shape
        self._first_round = first_index // shape.shots_per_setting
        local = shape.ensemble == "local"
        # A key stands for a setting, and is uniform over this many values.
        self._values = 3 ** min(shape.qubits, 39) if local else 2 * (4 ** min(shape.qubits, 30) - 1)
        self._window = math.ceil(_REPLAY_BITS / math.log2(self._values))
        self._rounds = 0
        self._counts: Counts = {}
        self._before_epoch: Counts = {}
        self._past_fault: str | None = None
        self._last_keys = np.empty(0, np.int64)
        self._last_bases = np.empty((shape.qubits, 0), np.uint8)
        self._first_keys = np.empty(0, np.int64)
        self._run_keys: list[int] = []
        self._run_divisor = 0
        self._anchors: list[_Anchor] = []

    def __deepcopy__(self, _memo: object) -> Self:
        """Quick enough for every batch: arrays are replaced, never changed, so can be shared."""
        other = copy.copy(self)
        other._counts, other._run_keys = dict(self._counts), list(self._run_keys)
        other._anchors = [copy.copy(anchor) for anchor in self._anchors]
        return other

    @property
    def next_index(self) -> int:
        return (self._first_round + self._rounds) * self.shape.shots_per_setting

    def add(self, records: Records) -> None:
        settings = records.settings
        while len(settings):
            room = _EPOCH - self._rounds % _EPOCH
            if room == _EPOCH and self._rounds:
                self._past_fault = self._past_fault or self._epoch_fault()
                self._before_epoch = dict(self._counts)
            part, settings = settings[:room], settings[room:]
            if self.shape.ensemble == "local":
                keys = self._count_bases(part)
            else:
                keys = self._count_tableaux(part)
            self._count_keys(keys)
            self._rounds += len(part)
            self._count(rounds=len(part))

    def fault(self) -> str | None:
        """What is wrong with the settings so far and how to cure it, or None."""
        if not self._rounds:
            return None
        whole = next(self._findings(self._counts, 0), None)
        return whole or self._past_fault or self._epoch_fault()

    def _count(self, **more: Any) -> None:
        for name, value in more.items():
            self._counts[name] = self._counts.get(name, 0) + value

    def _count_bases(self, settings: Bytes) -> Integers:
        rounds, qubits = settings.shape
        known = self._last_bases.shape[1]
        bases = np.empty((qubits, known + rounds), np.uint8)
        bases[:, :known], bases[:, known:] = self._last_bases, settings.T
        self._last_bases = bases[:, -BLOCK:].copy()

        planes = np.stack([_packed(bases[:, known:] == basis) for basis in (0, 1)])
        ring = np.concatenate([planes, planes[:, :_REACH]], axis=1)
        reach = min(qubits // 2, _REACH)
        partners = sliding_window_view(ring, qubits, axis=1)[:, 1 : reach + 1].swapaxes(2, 3)
        pairs = [[_ones(plane & others) for others in partners] for plane in planes]
        self._count(xy=_ones(planes), xy_pairs=np.array(pairs))

        lag_trials, lag_same = np.zeros((_LAGS, 1), np.int64), np.zeros((_LAGS, qubits), np.int64)
        for lag in range(1, min(_LAGS + 1, known + rounds)):
            first = max(known, lag)
            lag_trials[lag - 1] = known + rounds - first
            lag_same[lag - 1] = _ones(_packed(bases[:, first:] == bases[:, first - lag : -lag]))
        self._count(lag_trials=lag_trials, lag_same=lag_same)

        open_blocks = bases[:, known - self._rounds % BLOCK :]
        blocks = open_blocks.shape[1] // BLOCK
        cells = open_blocks[:, : blocks * BLOCK].reshape(qubits * blocks, BLOCK)
        x, y = (_ones(_packed(cells == basis)) for basis in (0, 1))
        spread = np.ptp([x, y, BLOCK - x - y], axis=0)
        self._count(blocks=len(cells), even_blocks=int((spread <= EVEN_SPREAD).sum()))

        digits = settings[:, :39]
        keys: Integers = digits @ 3 ** np.arange(digits.shape[1], dtype=np.int64)
        return keys

    def _count_tableaux(self, settings: Words) -> Integers:
        for start in range(0, len(settings), 255):
            bits = joint.to_tableaux(settings[start : start + 255])
            self._count(tableau_bits=bits.sum(axis=0, dtype=np.uint8).astype(np.int64))
        # The image of X_0 is uniform over the signed Paulis other than the identity.
        x, z, sign = (settings[:, 0] & np.uint64(2**30 - 1)).astype(np.int64).T
        keys: Integers = x << 31 | z << 1 | sign
        return keys

    def _count_keys(self, new: Integers) -> None:
        known = len(self._last_keys)
        keys = np.concatenate([self._last_keys, new])
        offset = self._rounds - known
        self._last_keys = keys[-self._window :].copy()

        first = max(known, 1)
        changes = np.flatnonzero(keys[first:] != keys[first - 1 : -1]) + first
        self._count(steps=len(keys) - first, repeats=len(keys) - first - len(changes))
        if self._run_divisor != 1:
            self._run_divisor = int(np.gcd.reduce(changes + offset, initial=self._run_divisor))
        self._run_keys = self._run_keys or [int(keys[0])]
        self._run_keys += keys[changes[: _SAMPLE - len(self._run_keys)]].tolist()

        wanted = max(0, min(_SAMPLE, self._values // 3) - self._rounds)
        if wanted:
            self._first_keys = np.union1d(self._first_keys, new[:wanted])
        later = new[wanted:]
        places = np.searchsorted(self._first_keys, later)
        reused = self._first_keys.take(places, mode="clip") == later
        self._count(later=len(later), reused=int(reused.sum()))
        self._seek_replays(keys, offset, known)

    def _seek_replays(self, keys: Integers, offset: int, known: int) -> None:
        """Anchors at doubling distances find a cycle of any length, as in Brent's method."""
        window = self._window
        while (start := 128 << len(self._anchors) if self._anchors else 0) + window <= (
            offset + len(keys)
        ):
            self._anchors.append(_Anchor(start, keys[start - offset :][:window].copy()))
        for anchor in self._anchors:
            first = max(known - window + 1, anchor.start - offset + 1, 0)
            found = np.flatnonzero(keys[first : len(keys) - window + 1] == anchor.keys[0]) + first
            for step in range(1, window):
                if not len(found):
                    break
                found = found[keys[found + step] == anchor.keys[step]]
            if len(found):
                anchor.period = anchor.period or int(found[0]) + offset - anchor.start
                anchor.returns += len(found)
                anchor.last = int(found[-1]) + offset

    def _epoch_fault(self) -> str | None:
        if not self._before_epoch:
            return None
        start = self._before_epoch["rounds"]
        counts = {name: now - self._before_epoch[name] for name, now in self._counts.items()}
        finding = next(self._findings(counts, start // _EPOCH), None)
        first = (self._first_round + start) * self.shape.shots_per_setting
        return finding and f"in records {first} to {self.next_index - 1}, {finding}"

    def _findings(self, counts: Counts, epoch: int) -> Iterator[str]:
        """One fault trips several tests, so the most telling explanation comes first."""
        level = math.log((epoch + 1) * (epoch + 2) / _FAMILY_RISK)
        steps, repeats = counts["steps"], counts["repeats"]
        odd_repeats = outlier(repeats, steps, 1 / self._values, level) is not None
        sticky = odd_repeats and repeats * self._values > steps
        replays = [anchor for anchor in self._anchors if anchor.period and not epoch]

        if sticky and self._run_divisor != 1:
            yield self._equal_runs()
        for anchor in replays:
            regular = anchor.last - anchor.start == anchor.returns * anchor.period
            current = anchor.last + anchor.period + self._window > self._rounds
            if anchor.period > 1 and anchor.returns > 1 and regular and current:
                yield f"the settings cycle with a period of {anchor.period} rounds; {DRAW}"
        runs = (
            f"the records are sorted or grouped by basis: {repeats} of {steps} rounds repeat the "
            f"setting before them, in runs of unequal length; {ORDER}. If each setting was "
            "measured several times, keep the same number k of each and pass --shots-per-setting k"
        )
        if self.shape.ensemble == "local":
            yield from basis_findings(counts, level, runs if sticky else None)
        if sticky:
            yield runs
        if self.shape.ensemble == "joint":
            yield from tableau_findings(counts, level)
        if odd_repeats:
            yield f"the settings follow a schedule or cycle: they repeat too seldom; {DRAW}"
        for anchor in replays:
            start = self._first_round + anchor.start
            yield (
                f"the settings cycle: from round {start + anchor.period} they replay those "
                f"from round {start}, as when a list or a seed is used again; {DRAW}"
            )
        chance = len(self._first_keys) / self._values
        if outlier(counts["reused"], counts["later"], chance, level) is not None:
            yield (
                f"the settings come from a fixed list or a derandomised schedule: "
                f"{counts['reused']} of {counts['later']} rounds reuse one of the first settings, "
                f"where about {chance * counts['later']:.0f} would by chance; {DRAW}"
            )

    def _equal_runs(self) -> str:
        if not self._run_divisor:
            return f"every record has the same setting, so the bases are biased; {DRAW}"
        shots = self._run_divisor * self.shape.shots_per_setting
        runs = len(self._run_keys)
        # Settings that were drawn at random would have met an earlier one by now.
        exhaustive = runs >= self._values or runs * (runs - 1) > 14 * self._values
        if (exhaustive and len(set(self._run_keys)) == runs) or shots > MAX_SHOTS_PER_SETTING:
            return (
                f"the records are sorted or grouped by basis, in runs of {shots} repeated "
                f"settings; {DRAW}, and keep the records in that order"
            )
        return (
            f"each setting is repeated {shots} times in a row, and those shots are not "
            f"independent rounds; pass --shots-per-setting {shots} (shots_per_setting={shots})"
        )


def cause_of_fault(fault: str) -> str:
    """A fault's sentence without its cure."""
    return fault.partition("; ")[0]


def _packed(flags: NDArray[np.bool_]) -> Words:
    """Each row as 64-bit words."""
    packed = np.zeros((len(flags), -(-flags.shape[1] // 64) * 8), np.uint8)
    packed[:, : -(-flags.shape[1] // 8)] = np.packbits(flags, axis=1)
    return packed.view(np.uint64)


def _ones(words: Words) -> Integers:
    # No row is longer than an epoch, and einsum sums short rows far faster than `sum` does.
    total = np.einsum("...w->...", np.bitwise_count(words).astype(np.uint16))
    return np.asarray(total, np.int64)
