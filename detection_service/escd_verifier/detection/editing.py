"""What an edited monitor keeps: the ranges, evidence and alarms of unchanged observables."""

from collections import Counter
from collections.abc import Hashable, Iterable

from escd_verifier.detection.monitor import Monitor
from escd_verifier.detection.tracking import Tracker
from escd_verifier.observables.operators import fingerprint


def same_observables(old: Monitor, new: Monitor) -> dict[int, int]:
    """For each new observable that has an old one's operator, that one. Names do not count."""
    return _pairs(*([fingerprint(o.operator) for o in each.observables] for each in (old, new)))


def keep_baseline(old: Monitor, new: Monitor) -> bool:
    """Give `new` what `old` learned from the same stretch. Returns whether that is all it needs.

    If not, let `new` read the stretch, and call this again to keep the old ranges as they were.
    """
    before, after = old.baseline, new.baseline
    if after is None or before is None or before.learned is None or before.rounds != after.rounds:
        return after is None or after.learned is not None
    same = same_observables(old, new)
    if after.learned is None:
        wanted = {i for i, each in enumerate(new.observables) if each.tolerance is not None}
        if not wanted <= same.keys():
            return False
        after.learned = before.learned[[same.get(i, 0) for i in range(len(new.observables))]]
        after.learned[[i not in same for i in range(len(new.observables))]] = float("nan")
    after.learned[list(same)] = before.learned[list(same.values())]
    new.arm()
    return True


def keep_progress(old: Monitor, new: Monitor) -> list[str]:
    """Put `new`, which knows its ranges, where `old` is. Returns the keys of alarms that end."""
    new.cursor = old.cursor
    if old.learning:
        return []
    new.resume_at = max(new.resume_at, old.resume_at)
    before, after = old.detector, new.detector
    if before.crossed and not old.stopped:
        return []
    same = same_observables(old, new)
    kept = _pairs(
        [(s.observable, s.sign, s.limit, s.reverse) for s in old.sides],
        [(same.get(s.observable), s.sign, s.limit, s.reverse) for s in new.sides],
    )
    if isinstance(after, Tracker):
        new.firing = {side: old.firing[was] for side, was in kept.items() if was in old.firing}
        for side in new.firing:
            after.turn_round(side, 0)
    alike = (old.spec.statistic, old.spec.betting) == (new.spec.statistic, new.spec.betting)
    # CBCE's experts follow one clock, which a new side cannot join.
    if alike and (new.spec.betting != "cbce" or len(kept) == len(new.sides)):
        # Pairs begin at even ages, so a monitor that had none skips an age if it must.
        new.unpaired = old.unpaired if after.step > 1 else None
        after.rounds = before.rounds + (new.unpaired is None) * (before.rounds % after.step)
        live = {
            side: was for side, was in kept.items() if before.active[was] and after.active[side]
        }
        after.statistics.adopt(before.statistics, live, after.rounds)
        # A total at the threshold means an alarm that is out. A new one must wait for a round.
        total = float(after.statistics.evidence().sum())
        stays = old.stopped and new.spec.on_alarm == "stop"
        if not isinstance(after, Tracker) and (stays or total < after.statistics.threshold):
            after.total = total
    return sorted(set(old.firing.values()) - set(new.firing.values()))


def _pairs(old: Iterable[Hashable], new: Iterable[Hashable]) -> dict[int, int]:
    """From each position in `new` to that of an equal in `old`. Repeats pair off in order."""

    def numbered(keys: Iterable[Hashable]) -> dict[tuple[Hashable, int], int]:
        seen: Counter[Hashable] = Counter()
        positions = {}
        for position, key in enumerate(keys):
            positions[key, seen[key]] = position
            seen[key] += 1
        return positions

    earlier = numbered(old)
    return {position: earlier[key] for key, position in numbered(new).items() if key in earlier}
