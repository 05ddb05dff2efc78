"""Jobs in JSON, however deep their shots lie: by register, by the name of a circuit, or in rows."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from escd._record_files import column_names as named
from escd._record_files import json_bits, json_rows, value_table, vendors
from escd._record_files.column_names import is_like
from escd._record_files.count_table import OUTCOME, PROBABILITIES
from escd._record_files.file import File
from escd._record_files.json_rows import ASIDE, row_of
from escd._record_files.text_blocks import chunks
from escd._record_files.time_column import TimeColumn, is_date
from escd._record_files.value_table import Readings
from escd._record_files.vendors import Found
from escd._shots.circuits import FEW, differ_in_words
from escd._shots.jobs import Circuit, Job, Shots
from escd._shots.sampler_results import ESTIMATES
from escd._shots.tables import basis_table
from escd_shared.errors import InputError, excerpt
from escd_shared.layout import Layout
from escd_shared.times import Moments, Times

_START = re.compile(r'[\s\[]*\{|\s*\[\s*("|\[\s*"[^"]*"\s*,\s*\{|\[\s*(\[|[0-9]|true|false))')
_BLANKS = re.compile(r"[\s\ufeff\x1a]*")
_IQM_KEY = re.compile(r".+_[0-9]+_([0-9]+)_([0-9]+)")
"""A register's name, its length, its place, and the bit's."""

# Keys, by their words.
_BARE = "memory|bits|bitstrings|shots|samples"
_COUNTS = "(.* )?counts|histogram"
_REPLY = "(.* )?(results?|measurements|circuits|pubs)"
_WRAPPER = f"{_BARE}|{_COUNTS}|{_REPLY}|(.* )?(data|value|output|job|task|run)s?"


def recognises(head: str) -> bool:
    return _START.match(head) is not None and not re.match(r"\s*\{\}[^\s,]* +[^\s{]", head)


def read(file: File) -> list[Job] | Readings:
    values = _values(file)
    value = values[0] if len(values) == 1 else values
    try:
        found = _Reader(file).found(value, are_jobs=len(values) > 1)
    except RecursionError:
        raise InputError("its JSON is nested too deeply") from None
    if found:
        return _as_jobs(found)
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        names, rows = json_rows.table_of(value)
        if names and value_table.has_readings(names, rows.columns):
            return value_table.read(names, [rows], file.options)
    what = f"a JSON object with the keys {excerpt(list(value))}" if isinstance(value, dict) else ""
    raise InputError(
        f"this is {what or excerpt(value)}, which holds no shots. Records in JSON are a list such "
        'as [{"basis": "ZX", "bits": "01"}] or [{"basis": "ZX", "counts": {"01": 3, "11": 1}}]'
    )


def _values(file: File) -> list[Any]:
    """There may be several, as with one a line."""
    text = "".join(block.text for block in chunks(file)).replace("\xa0", " ")
    decoder, found, end = json.JSONDecoder(object_pairs_hook=_object), [], 0
    while (start := _BLANKS.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise InputError(f"not valid JSON: {error.msg}", f"line {error.lineno}") from None
        except InputError:
            raise
        except (RecursionError, ValueError):
            raise InputError("its JSON is nested too deeply, or has a huge number") from None
        found.append(value)
    return found


def _object(pairs: list[tuple[str, Any]]) -> Any:
    if len(found := dict(pairs)) < len(pairs):
        raise InputError("an object has a key twice, so data would be lost")
    return found.get("__value__") if vendors.kind_of(found) in ("datetime", "Result") else found


def _as_jobs(found: Found) -> list[Job]:
    """Circuits that stand together are one job's, unless their names come again."""
    circuits = [each for each in found if isinstance(each, Circuit)]
    names = [each.name for each in circuits if each.name]
    if len(circuits) == len(found) and len(set(names)) == len(names):
        return [Job(circuits)]
    return [each if isinstance(each, Job) else Job([each]) for each in found]


def _circuits(found: Found) -> list[Circuit]:
    return [c for each in found for c in (each.circuits if isinstance(each, Job) else [each])]


class _Reader:
    def __init__(self, file: File) -> None:
        self._file, self._options = file, file.options

    def found(self, value: Any, are_jobs: bool = False) -> Found:
        if json_bits.are_shots(value):
            bits = json_bits.bits_of(value, "shot", self._options, self._options.string_step)
            return [Job([Circuit.of(Shots(bits))], loose=True)]
        if isinstance(value, list):
            return self._listed(value, are_jobs) if value else []
        if not isinstance(value, dict) or not value:
            return []
        if (found := vendors.read(value, self._options)) is not None:
            return self._described(found, value)
        if list(value.values()) == [1] and OUTCOME.fullmatch(next(iter(value))):
            raise InputError(PROBABILITIES)
        if all(re.fullmatch("[XYZxyz]+", key) and row_of(own) for key, own in value.items()):
            return self._listed([list(pair) for pair in value.items()])
        return (
            self._listed([value]) if row_of(value) else self._described(self._keyed(value), value)
        )

    def _listed(self, items: list[Any], are_jobs: bool = False) -> Found:
        if row_of(items[0]):
            return list(json_rows.jobs_of(items, self._file))
        found: Found = []
        empty = None
        for number, item in enumerate(items):
            place = f"{'job' if are_jobs else 'circuit'} {number}"
            try:
                own = self.found(item)
            except InputError as error:
                within = [place] if items[1:] else []
                raise InputError(
                    error.reason, ", ".join([*within, error.field]).strip(", ")
                ) from None
            empty = empty or (None if own else (item, place))
            found += _as_jobs(own) if own and (are_jobs or isinstance(item, list)) else own
        if found and empty:
            raise InputError(f"{excerpt(empty[0])} is no circuit like the others", empty[1])
        return found

    def _keyed(self, value: dict[str, Any]) -> Found:
        inner = {
            k: v for k, v in value.items() if isinstance(v, list | dict) and not is_like(k, ASIDE)
        }
        registers = {key: own for key, own in inner.items() if json_bits.are_shots(own)}
        if registers and any(
            is_like(key, "bas[ie]s|recipes?|weights?|counts?") and isinstance(own, list)
            for key, own in inner.items()
        ):
            raise InputError(
                "its bits and their bases or counts are lists apart; give each shot an object"
            )
        branches: dict[str, Found] = {}
        if len(registers) > 1 or not all(is_like(key, _BARE) for key in registers):
            circuit = Circuit.of(self._registers(registers))
            is_reply = all(is_like(key, _REPLY) for key in registers)
            branches[""] = [Job([circuit])] if is_reply else [circuit]
            inner = {key: own for key, own in inner.items() if key not in registers}
        # Counts beside shots are of the same shots.
        for key in sorted(inner, key=lambda key: is_like(key, _COUNTS)):
            if not (branches and is_like(key, _COUNTS)) and (own := self.found(inner[key])):
                is_reply = is_like(key, _REPLY) and not any(each.span for each in own)
                branches[key] = [Job(_circuits(own))] if is_reply else own
        if not branches:
            _refuse_averages(value)
        if branches and all(map(is_date, branches)):
            dated = (self._described(own, {"time": key}) for key, own in branches.items())
            return [each for own in dated for each in own]
        return self._by_name(branches)

    def _by_name(self, branches: Mapping[str, Found]) -> Found:
        """Keys name circuits; or jobs, if they only count or the circuits have names already."""
        found: Found = []
        in_words = differ_in_words(branches) and len(branches) <= FEW
        for key, own in branches.items():
            circuits = _circuits(own)
            are_named = all(each.name for each in circuits)
            if (len(branches) > 1 and in_words) or not (are_named or is_like(key, _WRAPPER)):
                several = len(own) > 1 and isinstance(own[0], Circuit)
                for number, each in enumerate(circuits):
                    each.name = f"{key} {each.name or (number if several else '')}".strip()
            elif len(branches) > 1:
                found += [replace(job, loose=False) for job in _as_jobs(own)]
                continue
            found += own
        return found

    def _registers(self, registers: Mapping[str, Any]) -> Shots:
        # The keys of an object have no order. IQM's hold one, and pytket too sorts by name.
        places = {key: found for key in registers if (found := _IQM_KEY.fullmatch(key))}
        names = sorted(registers, key=named.in_natural_order)
        if len(places) == len(registers):
            names.sort(key=lambda key: (int(places[key][1]), int(places[key][2])))
        read = (
            json_bits.bits_of(
                registers[n], f"register {excerpt(n)}, shot", self._options, self._step
            )
            for n in names
        )
        return json_bits.of_registers(dict(zip(names, read, strict=True)), self._options)

    def _step(self) -> int:
        if self._options.qubit_order is None:
            raise InputError(
                "strings by register are written in both orders, even by one vendor. Pass "
                "--qubit-order little (qubit_order=) if bit 0 is rightmost, as in Qiskit and "
                "Quantinuum's older results; or big, as in its register_bitstrings()"
            )
        return self._options.string_step()

    def _described(self, found: Found, value: dict[str, Any]) -> Found:
        """With what an object says of all the shots in it."""
        if not found:
            return found
        beside = (own for key, own in value.items() if is_like(key, ".*(metadata|timestamps)"))
        facts = {k: v for own in (*beside, value) if isinstance(own, dict) for k, v in own.items()}
        facts = {
            k if re.search("[0-9]", k) else named.words_of(k): v
            for k, v in facts.items()
            if v not in (None, "")
        }
        qubits = facts.get("measured qubits") or facts.get("physical qubits")
        basis, circuits = facts.get("basis") or facts.get("bases"), _circuits(found)
        moment = None if any(each.span for each in circuits) else self._time(facts)
        name = facts.get("circuit name") or (facts.get("name") if moment is None else None)
        program = facts["action"].get("source") if isinstance(facts.get("action"), dict) else None
        for circuit in circuits if qubits or basis or moment is not None else ():
            circuit.parts = [self._with(each, qubits, basis, moment) for each in circuit.parts]
            circuit.span = circuit.span if moment is None else (moment[0], moment[0])
        if len(circuits) == 1:
            circuits[0].name = name if isinstance(name, str) else circuits[0].name
            circuits[0].program = program if isinstance(program, str) else circuits[0].program
        is_job = moment is not None or any(named.label_columns(list(facts))[0])
        several_jobs = sum(isinstance(each, Job) and not each.loose for each in found) > 1
        is_one = not several_jobs and len({each.span for each in circuits}) == 1
        return [Job(circuits)] if is_job and is_one else found

    def _with(self, shots: Shots, qubits: Any, basis: Any, moment: Moments | None) -> Shots:
        width = shots.bits.shape[1]
        if qubits:
            shots = replace(shots, layout=Layout.checked(width, physical_qubits=qubits))
        if isinstance(basis, str) and shots.bases is None:
            bases = basis_table(basis[:: -1 if self._options.qubit_order == "big" else 1], width)
            shots = replace(shots, bases=bases, is_round=True)
        return shots if moment is None else replace(shots, times=Times.of(moment, each=len(shots)))

    def _time(self, facts: dict[str, Any]) -> Moments | None:
        names = [key for key, own in facts.items() if not isinstance(own, dict | list)]
        if "success" in facts and len(str(facts.get("date", "")).strip()) == len("2026-01-31"):
            # In a Result from IQM, that is the day of its download.
            names.remove("date")
        if not (columns := named.time_columns(names)):
            return None
        column = TimeColumn(names[columns[-1]])
        column.add([[str(facts[names[at]])] for at in columns], lambda _row: "")
        return column.moments(self._options)


def _refuse_averages(value: dict[str, Any]) -> None:
    shares = all(
        re.fullmatch("[0-9 ]+", key) and isinstance(own, float) for key, own in value.items()
    )
    if shares or any(
        own and is_like(key, ".*probabilities|quasi dists") for key, own in value.items()
    ):
        raise InputError(PROBABILITIES)
    if "evs" in value or {"values", "metadata"} <= value.keys():
        raise InputError(f"it holds no bits. {ESTIMATES}")
