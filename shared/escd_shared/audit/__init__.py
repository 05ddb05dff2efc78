"""Do a stream's settings look uniform and independent, as the false-alarm bound assumes?

Each test counts trials that succeed with a known chance p, whatever happened before, if the
settings are honest. For s successes in n trials, the likelihood ratio mixed over a Beta(½, ½)
alternative is a martingale of mean 1, and it is at least exp(n·KL(s/n, p)) / (2√n) (Krichevsky and
Trofimov). By Ville's inequality, the chance that this ever reaches 1/δ is at most δ.

There are at most nine families of counters. Each splits a δ of 1e-10 evenly among its members. Half
of that goes to the counts since the start, and 1/((e + 1)(e + 2)) to the counts within epoch e ≥ 1,
so that a long honest past cannot hide a bad stretch. The searches for replays take a last 1e-10. So
honest settings are refused with a chance below 1e-9, however often the verdict is asked for.

Which sentence explains a refusal is a matter of heuristics; whether to refuse is not.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from escd_shared.arrays import Bytes, Integers, Words
from escd_shared.audit.counts import (
    BLOCK,
    LAGS,
    basis_keys,
    basis_words,
    even_blocks,
    lag_counts,
    occurrences,
    odd_letter_counts,
    ring_shifts,
    shift_counts,
    single_and_pair_counts,
)
from escd_shared.audit.findings import (
    DRAW,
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
_SAMPLE = 64
_REPLAY_BITS = 104
"""2^64 record indices times 57 anchors and 2 openings times 2^-104 is below 1e-10."""
_OPENING = math.ceil(_REPLAY_BITS / math.log2(3))


@dataclass(frozen=True)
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
        self._last_bases = np.empty((0, shape.qubits), np.uint8)
        self._first_keys = np.empty(0, np.int64)
        self._run_keys: list[int] = []
        self._run_divisor = 0
        self._anchors: list[_Anchor] = []
        self._openings = np.empty((2, 0), np.int64)
        self._shared_draws: str | None = None

    def __deepcopy__(self, _memo: object) -> Self:
        """Quick enough for every batch: arrays are replaced, never changed, so can be shared."""
        other = copy.copy(self)
        other._counts, other._run_keys = dict(self._counts), list(self._run_keys)
        other._anchors = list(self._anchors)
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
        known = len(self._last_bases)
        bases = np.concatenate([self._last_bases, settings])
        self._last_bases = bases[-_OPENING:].copy()

        words = basis_words(bases, known - 64, 64)
        singles, pairs = single_and_pair_counts(words[1:])
        lag_trials = np.maximum(len(bases) - np.maximum(known, np.arange(1, LAGS + 1)), 0)
        self._count(singles=singles, pairs=pairs)
        self._count(lag_trials=lag_trials[:, None], lag_same=lag_counts(words))
        self._count(shift_same=shift_counts(words, ring_shifts(self.shape.qubits)))
        if self.shape.qubits > 1 and self._shared_draws is None:
            self._seek_shared_draws(np.ascontiguousarray(bases[:, :2].T, np.int64), known)

        start = known - self._rounds % BLOCK
        blocks = basis_words(bases, start, BLOCK)[: (len(bases) - start) // BLOCK]
        self._count(blocks=len(blocks) * self.shape.qubits, even_blocks=even_blocks(blocks))
        return basis_keys(settings)

    def _seek_shared_draws(self, columns: Integers, known: int) -> None:
        """If the qubits read one sequence from different places, 0 or 1 replays the other."""
        offset = self._rounds - known
        if not offset:
            self._openings = columns[:, :_OPENING].copy()
        if self._openings.shape[1] == _OPENING:
            for qubit in (0, 1):
                count, first, _ = occurrences(self._openings[1 - qubit], columns[qubit], 0)
                if count:
                    self._shared_draws = (
                        f"the rounds share their draws: qubit {qubit} replays the bases of qubit "
                        f"{1 - qubit} with a delay of {first + offset}, as when seeds overlap; "
                        f"{DRAW}"
                    )

    def _count_tableaux(self, settings: Words) -> Integers:
        self._count(odd_letters=odd_letter_counts(settings))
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
        # Most keys can be ruled out by their lowest bits, far quicker than by a search.
        alike = later[np.isin(later & 4095, self._first_keys & 4095, kind="table")]
        reused = np.isin(alike, self._first_keys)
        self._count(later=len(later), reused=int(reused.sum()))
        self._seek_replays(keys, offset, known)

    def _seek_replays(self, keys: Integers, offset: int, known: int) -> None:
        """Anchors at doubling distances find a cycle of any length, as in Brent's method."""
        window = self._window
        while (start := 128 << len(self._anchors) if self._anchors else 0) + window <= (
            offset + len(keys)
        ):
            self._anchors.append(_Anchor(start, keys[start - offset :][:window].copy()))
        for number, anchor in enumerate(self._anchors):
            begin = max(known - window + 1, anchor.start - offset + 1, 0)
            count, first, last = occurrences(anchor.keys, keys, begin)
            if count:
                period = anchor.period or first + offset - anchor.start
                self._anchors[number] = replace(
                    anchor, period=period, returns=anchor.returns + count, last=last + offset
                )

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
        if self._shared_draws and not epoch:
            yield self._shared_draws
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
