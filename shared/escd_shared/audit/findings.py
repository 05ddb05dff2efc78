"""Which of the audit's counters are too unlikely, and the sentence that explains each."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from escd_shared.audit.counts import BLOCK, EVEN_SPREAD, ring_shifts
from escd_shared.text import counted

_EVEN_CHANCE = sum(
    math.comb(BLOCK, x) * math.comb(BLOCK - x, y) / 3**BLOCK
    for x in range(BLOCK + 1)
    for y in range(BLOCK + 1 - x)
    if max(x, y, BLOCK - x - y) - min(x, y, BLOCK - x - y) <= EVEN_SPREAD
)

DRAW = "draw every setting afresh, uniformly and independently"
_WHOLE_GROUP = "draw each uniformly from the whole Clifford group, signs included"
ORDER = "put the records back in the order in which their settings were drawn"

Counts = dict[str, Any]


def basis_findings(counts: Counts, level: float, runs: str | None) -> Iterator[str]:
    rounds, same, trials = counts["rounds"], counts["lag_same"], counts["lag_trials"]
    singles, pairs = counts["singles"], counts["pairs"]
    qubits = singles.shape[1]

    lagged = outlier(same, trials, 1 / 3, level)
    all_lagged = outlier(same.sum(axis=1), trials[:, 0] * qubits, 1 / 3, level)
    if lagged or all_lagged:
        # Bias alone makes neighbours agree too, but only this often.
        by_bias = ((singles / rounds) ** 2).sum(axis=0).clip(max=1 - 1e-9)
        excess = np.maximum(same[0], by_bias * trials[0])
        if stuck := outlier(excess, trials[0], by_bias, level / 2):
            yield runs or (
                f"the records are sorted or grouped by basis: qubit {stuck[0]} keeps its basis in "
                f"{same[0][stuck]} of {trials[0, 0]} steps, not in a third of them; {ORDER}"
            )

    if biased := outlier(singles, rounds, 1 / 3, level):
        yield (
            f"the bases are biased: qubit {biased[1]} is measured in {'XYZ'[biased[0]]} in "
            f"{singles[biased]} of {rounds} rounds, not in a third of them; {DRAW}"
        )

    if qubits > 1:
        agree = pairs[0, 0] + pairs[1, 1] + pairs[2, 2]
        # The two tests on pairs share one family's risk.
        if pair := outlier(agree, rounds, 1 / 3, level + math.log(2)):
            partner = (sum(pair) + 1) % qubits
            yield (
                f"the bases are biased, being correlated between qubits: qubits {pair[1]} and "
                f"{partner} share a basis in {agree[pair]} of {rounds} rounds, not in a "
                "third of them; draw each qubit's basis on its own"
            )
        if cell := outlier(pairs, rounds, 1 / 9, level + math.log(2)):
            partner = (sum(cell[2:]) + 1) % qubits
            yield (
                f"the bases are biased, being correlated between qubits: {'XYZ'[cell[0]]}{cell[3]} "
                f"{'XYZ'[cell[1]]}{partner} is measured in {pairs[cell]} of {rounds} "
                "rounds, not in a ninth of them; draw each qubit's basis on its own"
            )

    if biased := outlier(singles.sum(axis=1), rounds * qubits, 1 / 3, level):
        share = singles[biased].sum() / (rounds * qubits)
        yield f"the bases are biased: {share:.1%} are {'XYZ'[biased[0]]}, not a third; {DRAW}"

    if found := lagged or all_lagged:
        share = (same[lagged] if lagged else same[found[0]].mean()) / trials[found[0], 0]
        yield (
            f"the bases cycle or follow a schedule: {f'qubit {lagged[1]}' if lagged else 'a qubit'}"
            f" has the basis of {counted(int(found[0]) + 1, 'round')} before {share:.1%} of "
            f"the time, not a third; {DRAW}"
        )
    shifted, steps = counts["shift_same"], trials[0, 0] * qubits
    if qubits > 1 and (found := outlier(shifted, steps, 1 / 3, level)):
        shift = ring_shifts(qubits)[found]
        other = f"q + {shift}" if 2 * shift <= qubits else f"q - {qubits - shift}"
        yield (
            f"the rounds share their draws: qubit q has the basis that qubit {other} had the "
            f"round before {shifted[found] / steps:.1%} of the time, not a third; {DRAW}"
        )
    blocks, even = counts["blocks"], counts["even_blocks"]
    if outlier(even, blocks, _EVEN_CHANCE, level) is not None:
        yield (
            f"the bases are more evenly spread than chance allows, as in a derandomised schedule "
            f"or a shuffled cycle; {DRAW}"
            if even > _EVEN_CHANCE * blocks
            else f"the bases are biased or grouped in stretches; {DRAW}"
        )


def tableau_findings(counts: Counts, level: float) -> Iterator[str]:
    ones, rounds = counts["tableau_bits"], counts["rounds"]
    rows = len(ones)
    # A row is a uniform Pauli other than the identity, and then a uniform sign.
    chances = np.append(np.full(rows, 0.5 / (1 - 0.5**rows)), 0.5)
    if bit := outlier(ones, rounds, chances, level):
        yield (
            f"the Cliffords are biased: row {bit[0]}, column {bit[1]} of the tableau is 1 in "
            f"{ones[bit]} of {rounds} rounds, not in {chances[bit[1]]:.0%} of them; {_WHOLE_GROUP}"
        )
    # On one qubit a row is one letter, which its two bits have told already.
    odd, qubits = counts["odd_letters"], rows // 2
    chances = (1 - np.array([0.5, 0.5, 0.5, -0.5]) ** qubits) / 2 / (1 - 0.5**rows)
    if qubits > 1 and (form := outlier(odd, rounds, chances, level)):
        yield (
            f"the Cliffords are biased, as when a gate such as S is never used: row {form[0]} of "
            f"the tableau has an odd number of {('X', 'Y', 'Z', 'X, Y and Z')[form[1]]} in "
            f"{odd[form]} of {rounds} rounds, not in {chances[form[1]]:.0%} of them; {_WHOLE_GROUP}"
        )


def outlier(successes: Any, trials: Any, chance: Any, level: float) -> tuple[int, ...] | None:
    """The index of the counter with most evidence, if that passes its share of the risk."""
    successes = np.asarray(successes)
    level += math.log(successes.size)
    expected = trials * chance
    # Chi-squared bounds n·KL from above, which spares honest data the logarithms.
    margin = (level * expected * (1 - chance)) ** 0.5
    if isinstance(margin, float):
        if expected - margin <= successes.min() and successes.max() <= expected + margin:
            return None
    elif (abs(successes - expected) <= margin).all():
        return None
    trials, failures = np.maximum(trials, 1), trials - successes
    evidence = (
        successes * np.log(np.where(successes > 0, successes, 1) / (trials * chance))
        + failures * (np.log(np.where(failures > 0, failures, 1) / trials) - np.log1p(-chance))
        - np.log(2 * np.sqrt(trials))
    )
    if evidence.max() < level:
        return None
    return tuple(map(int, np.unravel_index(evidence.argmax(), evidence.shape)))
