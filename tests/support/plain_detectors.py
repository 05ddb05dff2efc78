"""The detectors transcribed from their equations, slowly and literally: the kernels' twins."""

import math

import numpy as np


def accumulate(statistic, increment, cusum):
    return increment * (np.maximum(statistic, 1) if cusum else statistic + 1)


def increments(ladder, constraint, x):
    """(rounds, rungs)."""
    linear = 1 + np.outer(x, ladder.bet[constraint])
    return np.maximum(linear, ladder.floor[constraint]) / ladder.normaliser[constraint]


def mixture_totals(ladder, constraint, x, cusum=False):
    statistics, totals = np.zeros(ladder.bet.shape[1]), []
    for increment in increments(ladder, constraint, x):
        statistics = accumulate(statistics, increment, cusum)
        totals.append(ladder.weight[constraint] @ statistics)
    return np.array(totals)


def likelihood_ratios(bad, q):
    """(shots, rungs) for a Pauli whose bound allows bad shots at the rate q; and the weights."""
    f = (
        np.array([8000, 5500, 3700, 2500, 1700, 1100, 720, 460, 290, 180, 110, 60, 30, 14, 6, 2])
        / 1e4
    )
    a = math.asin(math.sqrt(q))
    p = np.sin(a + f * (math.pi / 2 - a)) ** 2
    return np.where(bad[:, None], p / q, (1 - p) / (1 - q)), f**0.3 / (f**0.3).sum()


def block_totals(matched, factors, weights, longest_gap, cusum=False):
    """The evidence after each block. `factors` is (rounds, shots, rungs)."""
    shots, statistics, began, totals = factors.shape[1], np.zeros(16), -1, []
    length, parts = max(64 // shots, 1), math.ceil(shots / 64)
    for first in range(0, len(matched) - length + 1, length):
        if len(rounds := first + np.flatnonzero(matched[first : first + length])):
            waited, began = min(rounds[0] - began, longest_gap), rounds[0]
            for part in range(parts):
                own = factors[rounds, shots * part // parts : shots * (part + 1) // parts]
                ratio = np.minimum(own.prod(axis=(0, 1)), math.exp(6))
                c = 0.25 / parts + (waited - 0.25) * (part == 0)
                statistics = ratio * (np.maximum(statistics, c) if cusum else statistics + c)
        totals.append(weights @ statistics)
    return np.array(totals)


def cbce_totals(x, lower_bound, cusum=False, peek=False):
    """With `peek`, an expert's bet sees the present round, as the paper's formula has it."""
    nodes = (1 + np.polynomial.chebyshev.chebgauss(32)[0]) / 2 * 0.99 / -lower_bound
    rewards, wealth = {}, {}
    statistic, totals = 0.0, []
    for t in range(1, len(x) + 1):
        active = [(t // 2**k * 2**k, 2**k) for k in range(math.floor(math.log2(t)) + 1)]
        bets, stakes, priors = [], [], []
        for interval in active:
            start = interval[0]
            seen = x[start - 1 : t if peek else t - 1]
            capital = np.prod(1 + np.outer(seen, nodes), axis=0)
            bets.append(capital @ nodes / capital.sum())
            stakes.append(wealth.get(interval, 1) * rewards.get(interval, 0) / (t - start + 1))
            priors.append(1 / (start**2 * (1 + math.floor(math.log2(start)))))
        weights = np.multiply(priors, np.maximum(stakes, 0))
        mixed = np.average(bets, weights=weights if weights.any() else priors)
        increment = 1 + mixed * x[t - 1]
        for interval, bet, stake in zip(active, bets, stakes, strict=True):
            reward = math.log(1 + bet * x[t - 1]) - math.log(increment)
            reward = np.clip(reward, -1 if stake > 0 else 0, 1) * (abs(reward) >= 1e-14)
            wealth[interval] = wealth.get(interval, 1) + reward * stake
            rewards[interval] = rewards.get(interval, 0) + reward
        statistic = accumulate(statistic, increment, cusum)
        totals.append(statistic)
    return np.array(totals)
