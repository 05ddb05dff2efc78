"""What an edited monitor keeps. It watches no record twice, and gains no evidence."""

from collections import defaultdict, deque
from collections.abc import Collection, Hashable
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from escd_core.betting.sides import Side
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.on_alarm import Track
from escd_core.monitor.watching import Watching
from escd_core.observables.observable import Observable
from escd_core.observables.operators import fingerprint
from escd_core.rules.rule import pass_memory


class Kept(NamedTuple):
    observables: dict[int, int]
    """Each kept observable's old position in the trace, by its new one."""

    renamed: dict[str, str]
    """Their new names, by their old ones."""

    ended: list[str]
    """The keys of the tracked alarms that nothing watches any more."""

    now_tracked: list[str]
    """The key of the alarm that it had stopped at, if it now waits for that to be resolved."""


class Afresh(NamedTuple):
    """The observables that a reset of some parts begins anew, and its chip's gauges."""

    observables: set[int]
    learner: Monitor | None
    """It has those of them that learn their ranges, and may have read records before the cursor."""

    gauges: Collection[int] = ()


class _Entry(NamedTuple):
    operator: Hashable
    range: Hashable
    name: str


def keep_baseline(old: Monitor, new: Monitor) -> None:
    """Give `new` what `old` learned from the same stretch, if that is all that it needs.

    If it is still learning, let it read `unread_baseline`, and call this again to keep the old
    ranges.
    """
    before, after = old.fixed, new.fixed
    new.signs.adopt(old.signs, same_observables(old, new) if new.spec.preset else {})
    if not (before and before.is_over and after and _same_baseline(old, new)):
        return
    if new.chip and old.chip:
        new.chip.restore(old.chip.learned(), only_learned=True)
    # The risk was shared only among the observables that had a tolerance.
    known = {i: was for i, was in same_observables(old, new).items() if before.wanted[was]}
    if not (after.is_over or set(after.indices(after.wanted)) <= known.keys()):
        return
    after.adopt(before, known)
    new.set_ranges()
    new.require_a_side()


def unread_baseline(old: Monitor, new: Monitor) -> range:
    """What `new` must learn from before it takes over, since `old` has passed it.

    `new` is made ready to be fed these records, and will not watch them.
    """
    passed = old.watched_to
    if old.cursor > old.fixed_records.start:
        passed = max(passed, min(old.cursor, old.fixed_records.stop))
        if old.is_learning:
            _keep_sums(old, new)
    unread = range(max(new.cursor, new.fixed_records.start), min(new.fixed_records.stop, passed))
    if not (new.is_learning and unread):
        return range(0)
    new.cursor, new.watched_to = unread.start, unread.stop
    return unread


def take_over(old: Monitor, new: Monitor, afresh: Afresh | None = None) -> Kept:
    """Put `new` where `old` is, or at the first record that it needs."""
    same, policy = same_observables(old, new), type(new.on_alarm)(new.on_alarm.holdoff)
    new.on_alarm, new.watched_to = policy, old.watched_to
    earlier, policy.unsettled_until = old.on_alarm, old.on_alarm.unsettled_until
    if earlier.resume_at > old.watched_to:
        policy.resume_at = max(earlier.resume_at - earlier.holdoff + policy.holdoff, old.watched_to)
        policy.unsettled_until += policy.resume_at - earlier.resume_at
    going_on = {i: was for i, was in same.items() if not (afresh and i in afresh.observables)}
    if afresh and afresh.learner:
        anew = (i for i in sorted(afresh.observables) if new.observables[i].is_learned)
        new.signs.begin()
        new.signs.adopt(afresh.learner.signs, {index: row for row, index in enumerate(anew)})
    new.signs.adopt(old.signs, going_on)
    if not (new.is_learning and new.cursor > new.fixed_records.start):
        new.cursor, new.unpaired = new.first_needed, None
    if not new.is_learning:
        _keep_auto(old, new, going_on, afresh)
    if new.is_watching and new.cursor > new.origin == old.origin:
        new.watched_to = new.cursor  # so that no later edit takes it back
    if new.watching:
        new.watching.begin()
        if old.watching:
            pass_memory(old.watching.rules, new.watching.rules, going_on)
            _keep_evidence(old, new, old.watching, new.watching, going_on)
        if auto := new.auto:
            for end in new.firing_ends():
                auto.fired(end, new.cursor // new.shape.shots_per_setting)
    names = ((old.observables[was].name, new.observables[i].name) for i, was in same.items())
    columns = dict(same)
    if new.chip and old.chip:
        _keep_limits(old, new, afresh)
        count, before_count = len(new.observables), len(old.observables)
        columns |= {count + n: before_count + n for n in range(2 * len(new.chip.gauges))}
    before, after = (
        each.standing if isinstance(each, Track) else set() for each in (earlier, policy)
    )
    renamed = {was: name for was, name in names if was != name}
    return Kept(columns, renamed, sorted(before - after), sorted(after - before))


def take_over_rebuilt(old: Monitor, new: Monitor) -> Kept:
    """Of one spec under other rules, or with more observables. Those learn from the cursor on."""
    same = same_observables(old, new)
    new.begin(old.origin)
    if old.fixed and new.fixed and old.fixed.is_over:
        new.fixed.adopt(old.fixed, same)
        new.set_ranges()
    added = set(range(len(new.observables))) - same.keys()
    # CBCE cannot move a bound, so there they are shown as left out.
    return take_over(old, new, Afresh(set() if new.spec.betting == "cbce" else added, None))


def _keep_limits(old: Monitor, new: Monitor, afresh: Afresh | None) -> None:
    """A limit that is as it was keeps its evidence and its alarm. The others keep their past."""
    before, after = old.chip, new.chip
    assert before is not None
    assert after is not None
    if new.origin != old.origin or (new.fixed and not _same_baseline(old, new)):
        return
    after.restore(before.arrays())
    anew = np.isin(np.arange(len(after.gauges)), list(afresh.gauges if afresh else ()))
    if afresh and afresh.learner and (learned := afresh.learner.chip):
        after.usual.adopt(learned.usual, anew)
        after.learns_from[anew] = afresh.learner.origin
    if not new.fixed:
        after.learns_from[np.isinf(after.learns_from)] = 0
    same = np.nan_to_num(before.limits.limits) == np.nan_to_num(after.limits.limits)
    kept = same.all(axis=1) & ~anew & (old.spec.statistic == new.spec.statistic)
    policy, keys = new.on_alarm, old.on_alarm.of_limits
    if policy.keeps_alarms_of(old.on_alarm, reached=new.spec.alpha >= old.spec.alpha):
        policy.of_limits = {g: key for g, key in keys.items() if same[g].all() and not anew[g]}
    is_open = np.isin(np.arange(len(kept)), list(policy.of_limits))
    after.aim()
    after.restart(
        ~kept | (after.sizes.firing & ~is_open) | (old.on_alarm.spent and not policy.stopped)
    )
    after.reopen(policy.of_limits, new.cursor)


def _keep_sums(old: Monitor, new: Monitor) -> None:
    """Of a baseline that is under way, if both would add up the same."""
    before, after = old.fixed, new.fixed
    if (
        before
        and after
        and _same_baseline(old, new)
        and (old.options.evidence, old.facts) == (new.options.evidence, new.facts)
    ):
        unmoved = {index: index for index in range(len(before.wanted))}
        if same_observables(old, new) == unmoved and np.array_equal(before.wanted, after.wanted):
            after.restore(before.arrays())
            new.cursor = old.cursor


def _keep_auto(old: Monitor, new: Monitor, same: dict[int, int], afresh: Afresh | None) -> None:
    """An observable that is new to an `auto` baseline learns from the cursor on."""
    learned = [i for i, each in enumerate(new.observables) if each.is_learned]
    known = old.auto.rows if old.auto else {}
    if new.origin != old.origin or (new.fixed and not _same_baseline(old, new)):
        known = {}
    kept = {i: same[i] for i in learned if same.get(i) in known}
    anew = [i for i in learned if afresh and i in afresh.observables]
    if new.fixed:
        new.learn_while_watching(sorted([*kept, *anew]))
    if auto := new.auto:
        auto.begin(new.cursor // new.shape.shots_per_setting)
        if not new.fixed and (fixed := old.fixed) and fixed.is_over:
            auto.start_from(
                fixed, {i: same[i] for i in learned if i in same and fixed.wanted[same[i]]}
            )
        if old.auto:
            alike = {
                i for i in kept if _range(new.observables[i]) == _range(old.observables[kept[i]])
            }
            auto.adopt(old.auto, kept, alike)
        if afresh and afresh.learner and afresh.learner.auto:
            auto.adopt(afresh.learner.auto, {i: row for row, i in enumerate(anew)}, set(anew))
        # Beside a fixed baseline, the sides that move may have changed.
        if new.fixed:
            new.set_ranges()
        else:
            new.follow_auto()


def _same_baseline(old: Monitor, new: Monitor) -> bool:
    before, after = old.fixed, new.fixed
    return bool(
        before and after and (old.fixed_records, before.risk) == (new.fixed_records, after.risk)
    )


def _range(observable: Observable) -> Hashable:
    return observable.min, observable.max, observable.tolerance, observable.factor, observable.only


def _keep_evidence(
    old: Monitor, new: Monitor, before: Watching, after: Watching, same: dict[int, int]
) -> None:
    earlier = {_identity(old, each): side for side, each in enumerate(before.sides)}
    kept = {}
    for side in np.flatnonzero(after.bounded).tolist():
        index, *rest = _identity(new, after.sides[side])
        if (was := earlier.get((same.get(index), *rest))) is not None:
            kept[side] = was
    if new.on_alarm.keeps_alarms_of(old.on_alarm, reached=before.total >= after.threshold):
        keys = old.on_alarm.open
        new.on_alarm.reopen(after, {side: keys[was] for side, was in kept.items() if was in keys})
    if old.on_alarm.spent and not new.on_alarm.stopped:
        return
    if (old.spec.statistic, old.spec.betting) == (new.spec.statistic, new.spec.betting):
        new.keep_evidence(before, kept, old.unpaired)
    after.total = before.total if new.on_alarm.stopped else new.on_alarm.total(after)


def _identity(monitor: Monitor, side: Side) -> tuple[Any, ...]:
    """A side's bound is taken without a calibration's margin, which depends on the other sides."""
    healthy = monitor.ranges[side.observable] or (None, None)
    return side.observable, side.sign, side.reverse, healthy[(side.sign > 0) != side.reverse]


def same_observables(old: Monitor, new: Monitor) -> dict[int, int]:
    """For each new observable that has an old one's operator, that one.

    Where several share an operator, those with the same range or name are paired first.
    """
    before, after = (
        [_Entry(fingerprint(o.operator), _range(o), o.name) for o in each.observables]
        for each in (old, new)
    )
    same: dict[int, int] = {}
    for alike in (("range", "name"), ("range",), ("name",), ()):
        key = attrgetter("operator", *alike)
        free: dict[Hashable, deque[int]] = defaultdict(deque)
        for was in sorted(set(range(len(before))) - set(same.values())):
            free[key(before[was])].append(was)
        for index, each in enumerate(after):
            if index not in same and (candidates := free.get(key(each))):
                same[index] = candidates.popleft()
    return dict(sorted(same.items()))
