"""One observable set watching one sequence of records, whether live, replayed or offline."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np

from escd_core import limits
from escd_core.baselines.auto import AutoBaseline
from escd_core.baselines.baseline import Baseline, End
from escd_core.baselines.fixed import FixedBaseline
from escd_core.baselines.tally import Tally
from escd_core.betting.sides import Range, Side, build_sides, given_ranges, with_margin
from escd_core.measurement.snapshots import Snapshots, round_as_array, round_of_array
from escd_core.monitor.checkpoint import Checkpoint
from escd_core.monitor.chip_watch import ChipWatch
from escd_core.monitor.events import Event, Learned, Looked, Raised, marks_of
from escd_core.monitor.on_alarm import ON_ALARM
from escd_core.monitor.signs import Signs, with_signs
from escd_core.monitor.spec import MonitorSpec
from escd_core.monitor.trace import Tracer
from escd_core.monitor.watching import Watching
from escd_core.observables import presets
from escd_core.observables.not_random import NotRandomError
from escd_core.observables.observable import Observable, build_observables
from escd_core.observables.readout import corrected
from escd_core.observables.spec import ObservableSpec
from escd_core.rules.choice import build_rules
from escd_core.rules.rule import Options, Rule, pass_memory
from escd_shared.arrays import Floats
from escd_shared.errors import EscdError, InputError
from escd_shared.layout import Layout
from escd_shared.records import Records, Shape

_FIRST_STRETCH = 256
"""A young monitor takes so few rounds at once, since all work past an alarm is wasted."""


class StreamFacts(NamedTuple):
    """What a monitor knew of its stream when it began. Its results depend on them."""

    layout: Layout = Layout()
    random_settings: bool = True
    """If not, it takes rules that need no randomness, and refuses what has none."""

    @classmethod
    def of(cls, layout: Layout, *, random_settings: bool) -> Self:
        # Alarms depend on the records alone, and the device's numbers can come late or change.
        physical = layout.physical_qubits if layout.circuits else ()
        return cls(replace(layout, physical_qubits=physical, readout_flips=None), random_settings)


class Monitor:
    """It is `watching` whatever has a range. `cursor` is the next record that it needs.

    A given range is watched from the start, and one from a `fixed` baseline once that is over. The
    ranges of an `auto` baseline are learned while they are watched. So are those that a reset of
    some qubits has begun anew, and then a monitor can have both. The preset on probes is its
    `chip`, whose limits follow the observables wherever the two are listed together.
    """

    def __init__(
        self,
        spec: MonitorSpec,
        shape: Shape,
        facts: StreamFacts | None = None,
        *,
        matrix_qubits: int = limits.DENSE_QUBITS,
        observables: Sequence[Observable] | None = None,
        with_limits: bool = True,
    ) -> None:
        """Any `observables` are watched in place of the spec's."""
        self.spec, self.shape, self.facts = spec, shape, (facts := facts or StreamFacts())
        self.log_threshold = -math.log(spec.alpha)
        choices = spec.statistic == "cusum", spec.betting, spec.resolved_evidence
        self.options = Options(shape, spec.alpha, *choices, facts.random_settings)
        self.observables = self._built(matrix_qubits) if observables is None else list(observables)
        self.chip: ChipWatch | None = None
        if with_limits and spec.preset and (probes := facts.layout.probes):
            share = 0.5 if self.observables else 1
            self.chip = ChipWatch(spec, probes, shape.shots_per_setting, share)
        elif spec.limits:
            raise InputError("they need records of probes, and these have none", "limits")
        spec.require_room_for(len(self.observables))
        self.signs = Signs(self.observables, shape.shots_per_setting)
        self._given = given_ranges(self.observables, spec.baseline is not None)
        self._learned = np.full((len(self.observables), 2), np.nan)
        self.fixed: FixedBaseline | None = None
        self.auto: AutoBaseline | None = None
        self.watching: Watching | None = None
        if spec.baseline and spec.baseline.auto:
            self.learn_while_watching([i for i, o in enumerate(self.observables) if o.is_learned])
        elif spec.baseline:
            rounds = partial(spec.baseline.rounds, shots=shape.shots_per_setting)
            self.fixed = FixedBaseline(self.observables, self.options, spec.baseline.risk, rounds)
        self.begin(0)
        if len(self.index_of) < len(self.names):
            raise InputError("one has a name that the preset uses; rename it", "observables")
        if self.chip and not (self.observables or self.chip.limits.watched.any()):
            raise InputError("all are null, so there is nothing to watch", "limits")
        if not self.fixed:
            self.set_ranges()
            self.require_a_side()

    def begin(self, start: int) -> None:
        """Forget all, and watch from the first whole round at or after `start`, or its baseline."""
        shots = self.shape.shots_per_setting
        self.origin = self.cursor = start + -start % shots
        self.watched_to = 0
        """The record after the last that it has watched or held off from; 0 if there is none.
        The records before it are never watched again, whatever an edit does."""
        self.unpaired: Records | None = None
        """The last round, if it is the first of a pair that a rule bets on."""
        self.on_alarm = ON_ALARM[self.spec.on_alarm](self.spec.holdoff * shots)
        self.signs.begin()
        if self.chip:
            self.chip.begin()
        for baseline in self.baselines:
            baseline.begin(self.origin // shots)
        if self.fixed:
            self.auto = None
            self.set_ranges()
            self.cursor = self.first_needed
        elif self.watching:
            self.follow_auto()
            self.watching.begin()
            for rule in self.watching.rules:
                rule.forget()

    @property
    def baselines(self) -> list[Baseline]:
        """Where both have an observable, the later one gives its range."""
        return [each for each in (self.fixed, self.auto) if each]

    def learn_while_watching(self, indices: Sequence[int]) -> None:
        """Choose the observables that do. Call `set_ranges` next."""
        if list(indices) != (self.auto.chosen if self.auto else []):
            assert self.spec.baseline is not None
            own = self.observables, indices, self.options, self.spec.baseline.risk
            self.auto = AutoBaseline(*own) if indices else None

    def set_ranges(self) -> None:
        """Watch the ranges known so far. If no state could leave any, `watching` stays None."""
        self.watching = None
        self._values, self._learned = np.full((2, len(self.observables), 2), np.nan)
        vars(self).pop("ranges", None)
        for baseline in self.baselines:
            self._take_ranges(baseline)
        widened = list(map(with_margin, self.observables, self.ranges))
        sides = build_sides(self.observables, widened, self.auto.rows if self.auto else ())
        if self.chip:
            sides = [side._replace(weight=side.weight / 2) for side in sides]
        if sides := self.on_alarm.sides(self.observables, sides):
            rules = build_rules(self.observables, sides, self.options, bursts=True)
            self.watching = Watching(self.observables, sides, rules, self._values)
            self.follow_auto()

    def follow_auto(self) -> None:
        """Watch against the ranges as they now stand."""
        if (auto := self.auto) and self.watching:
            bounds = np.full((len(self.observables), 2), np.nan)
            bounds[auto.places] = auto.limits()
            self.watching.move(bounds)
            self._take_ranges(auto)

    @cached_property
    def ranges(self) -> list[Range | None]:
        """Traceless. None for an observable that is not watched, or not yet."""
        learned = (None if math.isnan(a) else (a, b) for a, b in self._learned.tolist())
        return [given or own for given, own in zip(self._given, learned, strict=True)]

    def _take_ranges(self, baseline: Baseline) -> None:
        self._values[baseline.places] = baseline.values
        self._learned[baseline.places] = baseline.ranges()
        vars(self).pop("ranges", None)

    def require_a_side(self) -> None:
        if not (self.is_watching or self.is_learning):
            raise InputError(
                "it left nothing to watch: no observable was measured well enough for a state to "
                "leave its range. Use more records, or a smaller tolerance",
                "baseline" if self.fixed else "readout",
            )

    def needing_random_settings(self) -> list[Observable]:
        """The observables whose guarantee rests on them."""
        needy = [rule.constraints.side for rule in self.rules if rule.needs_random_settings]
        owners = {self.sides[side].observable for own in needy for side in own.tolist()}
        return [self.observables[index] for index in sorted(owners)]

    def require_its_bound(self) -> None:
        """Nothing is watched without it. Such a monitor can still be built, to be edited."""
        if not self.facts.random_settings and (needy := self.needing_random_settings()):
            chosen = "cbce" if self.spec.betting == "cbce" else "`evidence: shadow`"
            by_choice = chosen if self.options.evidence == "shadow" else ""
            raise NotRandomError.of(needy[0], by_choice=by_choice)

    @property
    def is_watching(self) -> bool:
        return bool(self.watching or self.chip)

    @property
    def names(self) -> list[str]:
        """Those of its observables, and then of its chip's gauges."""
        return [each.name for each in self.observables] + (
            self.chip.gauges.names if self.chip else []
        )

    @property
    def trace_width(self) -> int:
        """The `means` in a point of its trace."""
        return len(self.observables) + (2 * len(self.chip.gauges) if self.chip else 0)

    @property
    def is_learning(self) -> bool:
        """Whether its fixed baseline is under way, or still to come."""
        return self.fixed is not None and not self.fixed.is_over

    @property
    def fixed_records(self) -> range:
        """Those of its fixed baseline."""
        rounds = self.fixed.rounds if self.fixed else range(0)
        shots = self.shape.shots_per_setting
        return range(rounds.start * shots, rounds.stop * shots)

    @cached_property
    def groups(self) -> list[set[int]]:
        """The observables that stand for one entry, or for one qubit or edge of an `each`."""
        groups = defaultdict(set)
        for index, each in enumerate(self.observables):
            if not each.is_optional:
                groups[each.field, each.operator.qubits].add(index)
        return list(groups.values())

    @property
    def sides(self) -> Sequence[Side]:
        return phase.sides if (phase := self._widest_phase) else ()

    @property
    def rules(self) -> Sequence[Rule]:
        return phase.rules if (phase := self._widest_phase) else ()

    @property
    def _widest_phase(self) -> Tally | Watching | None:
        """During a fixed baseline, only its tally has all the observables."""
        if self.fixed and (self.is_learning or not self.watching):
            return self.fixed.tally
        return self.watching

    @property
    def watches_from(self) -> int:
        """The first record that it may watch."""
        first_range = 0 if self.is_learning and self.is_watching else self.fixed_records.stop
        return max(self.origin, self.watched_to, first_range)

    @property
    def first_needed(self) -> int:
        """The first record to watch or to learn from, if it has learned from none yet."""
        return (
            min(self.watches_from, self.fixed_records.start)
            if self.is_learning
            else self.watches_from
        )

    @property
    def log_statistic(self) -> float:
        """Reported as 0 before the first bet, where the statistic has no logarithm."""
        total = max(each.total if each else 0 for each in (self.watching, self.chip))
        return math.log(total) if total > 0 else 0.0

    def firing_ends(self) -> Iterator[End]:
        if watching := self.watching:
            for side in self.on_alarm.firing:
                yield int(watching.owners[side]), int(watching.upper[side])

    def feed(
        self, snapshots: Snapshots, first_index: int, tracer: Tracer | None = None
    ) -> list[Event]:
        """Read from the cursor to the end of `snapshots`, which starts at record `first_index`."""
        shots, stop = self.shape.shots_per_setting, first_index + len(snapshots.records)
        if self.cursor < first_index:
            raise EscdError(f"records {self.cursor} to {first_index - 1} are missing")
        self.require_its_bound()
        snapshots = snapshots.following(None, (first_index - self.origin) // shots)
        events: list[Event] = []
        while self.cursor < stop and not self.on_alarm.stopped:
            if self.on_alarm.restarts:
                self._restart()
            self.pass_over(stop)
            if self.cursor >= stop:
                break
            start = (self.cursor - first_index) // shots
            end = ((tracer.next_stop(self.cursor, stop) if tracer else stop) - first_index) // shots
            snapshots.require(self.shape, start, end)
            retraced = max(self.watched_to - self.cursor, 0) // shots
            was_learning = self.is_learning
            taken, found = self._take(snapshots, start, end)
            events += found
            if tracer:
                last = self.on_alarm.spent or was_learning != self.is_learning
                rounds = range(start + retraced, start + taken)
                level, marks = self.log_statistic, marks_of(found)
                events += tracer.add(snapshots, rounds, self.cursor, level, last, marks)
        self.pass_over(stop)
        return events

    def pass_over(self, stop: int) -> None:
        """Skip the records that it has no use for. A holdoff is skipped only up to `stop`."""
        held_off = min(self.on_alarm.resume_at, stop) if self.is_watching else 0
        needed = max(self.watches_from, held_off)
        self.cursor = max(
            self.cursor, min(needed, self.fixed_records.start) if self.is_learning else needed
        )
        if held_off:
            self.watched_to = max(self.watched_to, min(held_off, self.cursor))

    def skip_to(self, record: int) -> None:
        """Go on from there, since the records before it cannot be read.

        Ranges and open alarms stay. The evidence is dropped, since it dates a change by counting
        rounds back. A fixed baseline that ends before `record` makes do with what it has read.
        """
        self.cursor, self.unpaired = record, None
        if self.is_watching:
            self.watched_to = record if record > self.origin else self.watched_to
            self._restart()
        if self.fixed and self.is_learning and record >= self.fixed_records.stop:
            self.fixed.conclude()
            self._end_baseline()
        self.pass_over(record)

    def _restart(self) -> None:
        """Drop the evidence. Alarms that wait for their resolution stay."""
        policy = self.on_alarm
        if policy.restarts:
            policy.open, policy.of_limits = {}, {}
        if self.watching:
            self.watching.restart()
            policy.reopen(self.watching, policy.open)
        if self.chip:
            self.chip.restart()
            self.chip.reopen(policy.of_limits, self.cursor)

    def keep_evidence(
        self, before: Watching, sides: Mapping[int, int], unpaired: Records | None
    ) -> None:
        """`sides` has the number that each of these sides had in `before`."""
        after = self.watching
        assert after is not None
        # CBCE's experts follow one clock, which a new side cannot join.
        if self.spec.betting == "cbce" and len(sides) < len(after.sides):
            return
        # A purity takes rounds in pairs, from an even age. If the first purity comes at an odd
        # age, add 1 to the age.
        self.unpaired = unpaired if after.in_pairs else None
        after.age = before.age + (before.age % 2 if after.in_pairs and not self.unpaired else 0)
        after.adopt(
            before, {s: w for s, w in sides.items() if before.active[w] and after.active[s]}
        )

    def save(self) -> bytes:
        arrays = self.signs.arrays() | (self.watching.arrays() if self.watching else {})
        for part in (*self.baselines, self.chip):
            arrays |= part.arrays() if part else {}
        if self.unpaired is not None:
            arrays["unpaired"] = round_as_array(self.unpaired)
        return self._checkpoint(arrays)

    def save_ranges(self) -> bytes:
        """The part of `save` that is learned while watching. See `recall`."""
        arrays = self.signs.arrays() | (self.auto.arrays() if self.auto else {})
        return self._checkpoint(arrays | (self.chip.learned() if self.chip else {}))

    def save_alarms(self) -> bytes:
        """The part of `save` that alarms change, which is small. See `recall`."""
        return self._checkpoint({"faults": self.auto.faults()} if self.auto else {})

    def recall(self, ranges: bytes | None, alarms: bytes | None) -> None:
        """Take up the parts that were saved after the state it came from. Call `skip_to` next."""
        if self.auto and ranges:
            self.auto.restore(arrays := Checkpoint.from_bytes(ranges).arrays)
            self.signs.restore(arrays)
            self.follow_auto()
        if self.chip and ranges:
            self.chip.restore(Checkpoint.from_bytes(ranges).arrays, only_learned=True)
        if alarms:
            saved, policy = Checkpoint.from_bytes(alarms), self.on_alarm
            policy.open, policy.resume_at = dict(saved.firing), saved.resume_at
            policy.of_limits, policy.unsettled_until = dict(saved.of_limits), saved.unsettled_until
            if self.auto:
                for index, end, changepoint in saved.arrays["faults"].astype(int).tolist():
                    self.auto.fired((index, end), changepoint)

    def _checkpoint(self, arrays: dict[str, Floats]) -> bytes:
        return Checkpoint(
            arrays,
            self.cursor,
            self.on_alarm.resume_at,
            *((self.watching.age, self.watching.total) if self.watching else (0, 0.0)),
            self.origin,
            sorted(self.on_alarm.open.items()),
            self.watched_to,
            self.on_alarm.unsettled_until,
            sorted(self.on_alarm.of_limits.items()),
        ).to_bytes()

    def restore(self, stored: bytes) -> None:
        """A state that has no evidence goes on without any."""
        saved = Checkpoint.from_bytes(stored)
        try:
            self.begin(saved.origin)
            self._restore_ranges(saved.arrays)
            if self.chip:
                self.chip.restore(saved.arrays)
                self.on_alarm.of_limits = dict(saved.of_limits)
            if watching := self.watching:
                self.on_alarm.reopen(watching, dict(saved.firing))
            if watching and "since" in saved.arrays:
                watching.restore(saved.arrays)
                watching.age, watching.total = saved.rounds, saved.total
                self.unpaired = round_of_array(self.shape, saved.arrays.get("unpaired"))
        except (IndexError, KeyError, ValueError):
            raise EscdError(
                "its stored detector state does not fit its observables; reset it"
            ) from None
        self.cursor, self.watched_to = saved.cursor, saved.watched_to
        self.on_alarm.resume_at = saved.resume_at
        self.on_alarm.unsettled_until = saved.unsettled_until

    def _built(self, matrix_qubits: int) -> list[Observable]:
        spec, qubits, layout = self.spec, self.shape.qubits, self.facts.layout
        # Shadows take no signs, and hardly ever measure a parity.
        is_auto, preset = self.options.evidence == "auto", list[ObservableSpec]()
        if spec.preset:
            # The correction of a parity for readout grows exponentially with the qubits.
            parities = is_auto and spec.readout is None
            preset = presets.allowing(
                presets.chip(qubits, layout, parities=parities), spec.allowance
            )
        given = build_observables(
            spec.observables, qubits, layout, matrix_qubits=matrix_qubits, preset=preset
        )
        built = corrected(given, spec.readout, self.shape)
        if spec.preset and layout.code:
            return built + presets.of_code(layout.code, spec.allowance)
        return list(map(with_signs, built)) if preset and is_auto else built

    def _restore_ranges(self, arrays: Mapping[str, Floats]) -> None:
        self.signs.restore(arrays)
        if self.fixed:
            self.learn_while_watching([int(index) for index in arrays.get("auto", ())])
        for baseline in self.baselines:
            baseline.restore(arrays)
        if self.fixed and self.fixed.is_over:
            self.set_ranges()
        else:
            self.follow_auto()

    def _take(self, snapshots: Snapshots, start: int, stop: int) -> tuple[int, list[Event]]:
        """One stretch from round `start`. Returns how many rounds it had, and its events."""
        self.require_a_side()
        shots, count, events = self.shape.shots_per_setting, stop - start, list[Event]()
        for baseline in self.baselines:
            count = baseline.rounds_to_take(self.cursor // shots, count, self.origin // shots)
        count = self.signs.rounds_to_take(snapshots.rounds_before + start, count)
        paired = snapshots.following(self.unpaired)
        watches_at = max(self.watches_from, self.on_alarm.resume_at)
        is_due = self.cursor >= watches_at
        if self.chip and self.spec.on_alarm != "track":
            # Nothing may be read past an alarm.
            count = min(count, -(-self.chip.blocks.records_to_an_edge // shots))
        if not is_due:
            count = min(count, (watches_at - self.cursor) // shots)
        elif self.watching:
            count, events = self._watch(self.watching, paired, start, count)
        if is_due and self.is_watching:
            self.watched_to = self.cursor + count * shots
        if self.chip and (is_due or self.cursor in self.fixed_records):
            own = snapshots, range(start, start + count), self.cursor - start * shots
            events += self.chip.feed(*own, self.on_alarm if is_due else None)
            events.sort(key=attrgetter("record"))
        self.cursor += count * shots
        firing = self.firing_ends() if self.spec.on_alarm == "track" else None
        taken = range(start, start + count), self.cursor // shots, firing
        # A fixed baseline pairs its rounds for itself, since it may begin before watching does.
        if self.fixed and self.fixed.learn(snapshots, *taken):
            self._end_baseline()
            events.append(Learned(self.cursor - 1))
        if self.auto and self.auto.learn(paired, *taken):
            self.follow_auto()
            events.append(Looked(self.cursor - 1))
        self.signs.learn(snapshots, taken[0], snapshots.rounds_before + start + count)
        return count, events

    def _watch(
        self, watching: Watching, snapshots: Snapshots, start: int, most: int
    ) -> tuple[int, list[Event]]:
        count = min(most, watching.rounds_at_once, max(_FIRST_STRETCH, watching.age))
        seen = watching.observe(snapshots, start, start + count, self.cursor)
        events, taken = self.on_alarm.advance(watching, seen), watching.age - seen.age
        watching.move_on(snapshots, start, start + taken, count)
        if watching.in_pairs:
            self.unpaired = snapshots.left_unpaired(start, start + taken)
        if self.auto:
            for each in (event.suspects[0] for event in events if isinstance(event, Raised)):
                end = self.index_of[each.observable], int(each.side == "max")
                self.auto.fired(end, each.changepoint // self.shape.shots_per_setting)
        return taken, list(events)

    def _end_baseline(self) -> None:
        """The learned ranges join the given ones, which keep their alarms and their evidence."""
        before, policy = self.watching, self.on_alarm
        if self.chip:
            self.chip.hold()
        self.set_ranges()
        self.require_a_side()
        if self.fixed and (after := self.watching):
            same = {index: index for index in range(len(self.observables))}
            pass_memory(self.fixed.tally.rules, after.rules, same)
            pass_memory(before.rules if before else (), after.rules, same)
        if before and (after := self.watching):
            # The sides keep their order.
            given = [n for n, side in enumerate(after.sides) if self._given[side.observable]]
            policy.reopen(after, {given[side]: key for side, key in policy.open.items()})
            self.keep_evidence(before, {side: was for was, side in enumerate(given)}, self.unpaired)
            after.total = before.total if policy.spent else policy.total(after)

    def observable(self, name: str) -> Observable | None:
        """None for a chip's limit, or for a name that it does not have."""
        index = self.index_of.get(name, len(self.observables))
        return self.observables[index] if index < len(self.observables) else None

    @cached_property
    def index_of(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}
