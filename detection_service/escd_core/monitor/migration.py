"""Bringing what earlier releases stored of a monitor to today's form. Nothing else knows of them.

A monitor keeps its place, its ranges and its open alarms. It keeps its evidence too, under each
rule that it still has.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from escd_core.means.block_sums import WIDTH
from escd_core.monitor.checkpoint import VERSION, Checkpoint, arrays_of, opened
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.signs import without_signs
from escd_core.observables import first_probes, presets
from escd_core.observables.each import terms_of
from escd_core.observables.observable import Observable, build_observables
from escd_core.observables.paulis import label_of
from escd_core.observables.readout import corrected
from escd_core.observables.spec import ObservableSpec
from escd_core.rules.centred import CentredRule
from escd_core.rules.choice import RULES
from escd_core.rules.mean import MatchedBursts, SampledBursts
from escd_core.rules.pooled import PooledRule
from escd_core.rules.rule import Rule
from escd_core.rules.shadow import ShadowRule
from escd_shared.arrays import Floats

_NEW_RULES = SampledBursts, MatchedBursts, PooledRule


def restore(monitor: Monitor, stored: bytes) -> None:
    """As `Monitor.restore`, from a state of any version."""
    version, header, values = opened(stored)
    if version == VERSION:
        return monitor.restore(stored)
    fields = _fields(version, header)
    arrays = _renamed(arrays_of(fields.pop("arrays"), values), version)
    fields.pop("clipping", None)
    monitor.begin(fields["origin"])
    first = max(monitor.origin, monitor.fixed_records.stop, fields["watched_to"])
    # Before version 3 this was also where watching begins, and not only a holdoff's end.
    if version < 3 and fields["resume_at"] <= first:
        fields["resume_at"] = 0
    # Before version 5 only an edit set this.
    if version < 5 and fields["cursor"] > first:
        fields["watched_to"] = fields["cursor"]
    # Today's state with no evidence has the shapes that the old arrays must be laid into.
    ranges = arrays | _of_baselines(monitor, arrays)
    monitor.restore(
        Checkpoint({k: v for k, v in ranges.items() if k != "since"}, **fields).to_bytes()
    )
    if monitor.watching and "since" in arrays:
        evidence = _laid_into(monitor.watching.arrays(), arrays, monitor, monitor.watching.rules)
        monitor.restore(Checkpoint(ranges | evidence, **fields).to_bytes())
    # Before version 3 an alarm that was not tracked showed only in the evidence.
    if version < 3 and (watching := monitor.watching) and watching.total >= watching.threshold:
        monitor.on_alarm.open = {int(watching.evidence().argmax()): str(monitor.cursor)}
    return None


def as_released(monitor: Monitor) -> Monitor:
    """With the observables that its spec stood for in a store of format 6 or less.

    The preset had no parities, and no edges on detectors with no couplings. `each` left out any
    Pauli whose name another entry had. On probes, the preset had Paulis in place of limits.
    """
    spec, shape, layout = monitor.spec, monitor.shape, monitor.facts.layout
    taken, entries = {entry.label for entry in spec.observables}, list[ObservableSpec]()
    for entry in spec.observables:
        if entry.each is None:
            entries.append(entry)
            continue
        every = map(label_of, terms_of(entry, shape.qubits, layout))
        labels = [each for each in every if each not in taken]
        taken.update(labels)
        single = dict.fromkeys(("each", "qubits", "edges"))
        entries += [entry.model_copy(update=single | {"name": n, "pauli": n}) for n in labels]
    if spec.preset and layout.probes:
        listed = presets.allowing(first_probes.as_released(layout.probes), spec.allowance)
        both = build_observables(entries, shape.qubits, layout, preset=listed)
        both = corrected(both, spec.readout, shape)
        return Monitor(spec, shape, monitor.facts, observables=both, with_limits=False)
    own = corrected(build_observables(entries, shape.qubits, layout), spec.readout, shape)
    most = 1 if layout.detectors and not layout.couplings else 2

    def was_in_the_preset(each: Observable) -> bool:
        return each.field == "preset" and (each.form == "mean" or len(each.operator.qubits) <= most)

    preset = map(without_signs, filter(was_in_the_preset, monitor.observables))
    return Monitor(spec, shape, monitor.facts, observables=[*own, *preset])


def _of_baselines(monitor: Monitor, old: dict[str, Floats]) -> dict[str, Floats]:
    """Their sums in today's form. A preset's means go on with the signs that they had, all +1."""
    arrays = dict.fromkeys(monitor.signs.arrays(), np.array([1.0, 0, 0, 0]))
    if monitor.fixed:
        monitor.learn_while_watching([int(index) for index in old.get("auto", ())])
    for baseline in monitor.baselines:
        fresh = {name: own.copy() for name, own in baseline.arrays().items()}
        arrays |= _laid_into(fresh, old, monitor, baseline.tally.rules)
    if "terms" in arrays and old.get("terms", np.zeros(())).size > 1:
        # They counted rounds, and had the squares of rounds' means.
        shots = old["terms"][:, 0] * monitor.shape.shots_per_setting
        arrays["terms"] = np.pad(shots * [1, 1, 0], [(0, 0), (0, WIDTH - 3)])
    return arrays


def _laid_into(
    fresh: dict[str, Floats], old: dict[str, Floats], monitor: Monitor, rules: Sequence[Rule]
) -> dict[str, Floats]:
    """Each old array fills the first columns of today's. A rule's has its number in its name."""
    kept = [number for number, rule in enumerate(rules) if not isinstance(rule, _NEW_RULES)]
    from_the_end = not monitor.options.random_settings and monitor.options.evidence == "auto"
    if from_the_end:
        # The first rules were shadows, which had no bound there.
        kept = [n for n in kept if not isinstance(rules[n], ShadowRule | CentredRule)]
    arrays = {}
    for name, own in fresh.items():
        stem, before = name.rstrip("0123456789"), old.get(name)
        if stem != name:
            had = [each for number in range(len(RULES)) if (each := f"{stem}{number}") in old]
            names = dict(
                zip(kept, had[len(had) - len(kept) :] if from_the_end else had, strict=False)
            )
            before = old.get(names.get(int(name[len(stem) :]), ""))
        arrays[name] = own = np.array(own)
        if before is not None and stem != "terms":
            if before.ndim and before.shape[:-1] == own.shape[:-1] and before.size <= own.size:
                own[..., : before.shape[-1]] = before
            else:
                arrays[name] = before
    return arrays


def _fields(version: int, header: Any) -> dict[str, Any]:
    if version < 3:
        numbers, *rest = header
        if version == 1:  # It had the shadow rule alone, and did not say where it had started.
            rest = [dict(zip(("bets0", "sums0"), rest, strict=True)), numbers[0], []]
        names = "cursor", "resume_at", "rounds", "total", "arrays", "origin", "firing"
        header = dict(zip(names, (*numbers, *rest), strict=True))
    header.pop("version", None)
    return {"watched_to": header.pop("not_before", 0), "unsettled_until": 0, **header}


def _renamed(arrays: dict[str, Floats], version: int) -> dict[str, Floats]:
    """An array of no dimensions fills one of any shape."""
    if "bets0" in arrays:
        arrays = {"since": np.zeros(()), "measured": np.zeros(())} | arrays
    if "moments0" in arrays and version < 5 and "unpaired" in arrays:
        arrays["baseline_unpaired"] = arrays.pop("unpaired")
    if "learned" in arrays:
        value, low, high, unsteady = arrays["learned"].T
        arrays |= {"fixed_values": value[:, None], "fixed_interval": np.column_stack([low, high])}
        arrays["fixed_unsteady"] = unsteady > 0
    if "auto_ends" in arrays:
        value, low, high, looked_at, settled, changed_at = np.moveaxis(arrays["auto_ends"], 2, 0)
        origins, spells, counts = arrays["auto_own"].T
        is_max = np.array([False, True])
        arrays |= {
            "auto_values": value,
            "auto_interval": np.where(is_max, high, low),
            "auto_far_ends": np.where(is_max, low, high),
            "auto_looked_at": looked_at,
            "auto_changed_at": changed_at,
            "auto_settled": settled,
            "auto_origins": origins,
            "auto_spells": spells,
            "auto_last_counts": counts,
        }
    return arrays
