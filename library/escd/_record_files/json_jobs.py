"""Jobs as providers and their clients save them in JSON.

A circuit is its shots, or an object with the shots of each register. A shot is a list with bit 0
first, a string with bit 0 rightmost, or a hexadecimal number. A job is one circuit, a list of them,
or an object that has those under `results` or `measurements`, perhaps beside its time.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from escd._adapters import order_taken
from escd._record_files import hexadecimal, saved_sampler
from escd._record_files.piece import Contents, Options
from escd._record_files.row_marks import in_natural_order
from escd._record_files.time_column import TimeColumn, time_columns
from escd._shots import characters, counts
from escd._shots.jobs import Job, Shots
from escd._shots.tables import bit_table
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError, excerpt
from escd_shared.layout import Layout
from escd_shared.records import Shape
from escd_shared.times import Times

_CIRCUITS = ("results", "result", "measurements")
_NO_REGISTERS = re.compile("bas[ie]s|recipes?|counts?|weights?|observables|terms", re.IGNORECASE)
_PROBABILITIES = re.compile("histogram|.*probabilities|quasi_dists", re.IGNORECASE)


def read(values: Sequence[Any], options: Options) -> Contents | None:
    """None if the file's `values` are not of this family."""
    reader = _Reader(options)
    try:
        jobs = reader.jobs(values[0] if len(values) == 1 else list(values), len(values) > 1)
    except RecursionError:
        raise InputError("its JSON is nested too deeply") from None
    if jobs is None:
        return None
    if len(jobs) > 1:
        jobs = [Job(f"job {number}", job.circuits) for number, job in enumerate(jobs)]
    return Contents("a provider's result", takes_order=reader.takes_order, jobs=jobs)


class _Reader:
    def __init__(self, options: Options) -> None:
        self._options, self.takes_order = options, False

    def jobs(self, value: Any, several: bool = False) -> list[Job] | None:
        match saved_sampler.kind_of(value):
            case "Result":
                return self.jobs(value.get("__value__"))
            case "PrimitiveResult":
                return [saved_sampler.job(value)]
        if isinstance(value, dict) and not saved_sampler.kind_of(value):
            return self._job(value)
        if isinstance(value, list) and value and (several or self._are_jobs(value)):
            if (found := self.jobs(value[0])) is None:
                return None
            for number, each in enumerate(value[1:], 1):
                if (own := self.jobs(each)) is None:
                    raise InputError(f"{excerpt(each)} is no job like the first", f"job {number}")
                found += own
            return found
        circuits = self._circuits(value)
        return None if circuits is None else [Job("the job", circuits)]

    def _are_jobs(self, items: list[Any]) -> bool:
        """And not the circuits of one job, or the shots of one circuit."""
        first = items[0]
        if isinstance(first, list):
            inner = first[0] if first else None
            stacked = isinstance(inner, list) and not self._options.joins_circuits
            return stacked or isinstance(inner, dict)
        if kind := saved_sampler.kind_of(first):
            return kind in ("PrimitiveResult", "Result")
        if not isinstance(first, dict):
            return False
        return bool(time_columns(list(first))) or any(key in first for key in _CIRCUITS)

    def _job(self, value: dict[str, Any]) -> list[Job] | None:
        key = next((key for key in _CIRCUITS if value.get(key) is not None), None)
        circuits = None if "measuredQubits" in value else self._circuits(value)
        if circuits is None and key and (jobs := self.jobs(value[key])):
            circuits = [each for job in jobs for each in job.circuits]
        if circuits is None:
            _refuse_probabilities(value)
            return None
        if qubits := value.get("measuredQubits"):
            circuits = [
                replace(each, layout=Layout.checked(each.bits.shape[1], physical_qubits=qubits))
                for each in circuits
            ]
        if (moment := self._time(value)) is not None:
            circuits = [
                replace(each, times=each.times or Times.of(moment, each=len(each.bits)))
                for each in circuits
            ]
        return [Job("the job", circuits)]

    def _time(self, job: dict[str, Any]) -> Any:
        metadata = job.get("taskMetadata")
        fields = {
            key: value.get("__value__") if saved_sampler.kind_of(value) else value
            for key, value in (job | (metadata if isinstance(metadata, dict) else {})).items()
            if value is not None
        }
        if not (columns := time_columns(names := list(fields))):
            return None
        column = TimeColumn(names[columns[-1]])
        column.add([str(fields[names[at]]) for at in columns], "")
        return column.moments(self._options)

    def _circuits(self, value: Any) -> Sequence[Shots] | None:
        items = value if isinstance(value, list) and not _are_listed_shots(value) else [value]
        if items and saved_sampler.kind_of(items[0]):
            return saved_sampler.job(items).circuits
        if not items or (first := self._circuit(items[0])) is None:
            return None
        circuits = [first]
        for number, item in enumerate(items[1:], 1):
            try:
                if (circuit := self._circuit(item)) is None:
                    raise InputError(f"{excerpt(item)} is no circuit like the first")
            except InputError as error:
                place = ", ".join(filter(None, [f"circuit {number}", error.field]))
                raise InputError(error.reason, place) from None
            circuits.append(circuit)
        return circuits

    def _circuit(self, value: Any) -> Shots | None:
        if _are_listed_shots(value):
            return Shots(self._bits(value, "shot"))
        if not isinstance(value, dict):
            return None
        if isinstance(data := value.get("data"), dict) and {"memory", "counts"} & data.keys():
            return self._experiment(value)
        registers = {key: own for key, own in value.items() if isinstance(own, list)}
        if not registers or not all(map(_are_shots, registers.values())):
            return None
        return None if any(map(_NO_REGISTERS.fullmatch, value)) else self._registers(registers)

    def _registers(self, registers: Mapping[str, list[Any]]) -> Shots:
        # The keys of an object have no order, and pytket too sorts registers by name.
        names = sorted(registers, key=in_natural_order)
        if len({len(shots) for shots in registers.values()}) > 1:
            totals = excerpt({name: len(registers[name]) for name in names})
            raise InputError(f"a circuit's registers have different numbers of shots: {totals}")
        tables = [self._bits(registers[name], f"register {excerpt(name)}, shot") for name in names]
        sizes = tuple((name, table.shape[1]) for name, table in zip(names, tables, strict=True))
        if len(sizes) > 1 and not any("registers were" in each for each in self._options.notes):
            self._options.note(
                f"its registers were laid end to end, from qubit 0 on: {excerpt(names, 200)}"
            )
        return Shots(np.hstack(tables), registers=sizes)

    def _experiment(self, value: dict[str, Any]) -> Shots:
        """One of the `results` of Qiskit's `Result`."""
        if value.get("success") is False:
            raise InputError(f"a circuit failed, with the status {excerpt(value.get('status'))}")
        data, header = value["data"], value.get("header")
        header = header if isinstance(header, dict) else {}
        memory, tally, width = data.get("memory"), data.get("counts"), header.get("memory_slots")
        width = Shape(width).qubits if isinstance(width, int) else None
        if memory and isinstance(memory, list) and isinstance(memory[0], str):
            bits = self._bits(memory, "shot", width, own_order=True)
        elif tally and isinstance(tally, dict):
            totals = [counts.whole_count(each) for each in tally.values()]
            bits = self._bits(list(tally), "outcome", width, own_order=True)
            counts.require_room(sum(totals), bits.shape[1])
            order = np.lexsort(bits.T)
            bits, memory = bits[order].repeat(np.array(totals)[order], axis=0), None
        else:
            raise InputError("a circuit has neither counts nor bits; run it with meas_level 2")
        return Shots(bits, counted=not memory, registers=_sizes(header, bits.shape[1]))

    def _bits(
        self, shots: list[Any], noun: str, width: int | None = None, own_order: bool = False
    ) -> Bytes:
        options, listed = self._options, isinstance(shots[0], list)
        if numbers := [s for s in shots if isinstance(s, str) and characters.is_hexadecimal(s)]:
            hexadecimal.refuse_other_order(options)
            width = width or Shape(hexadecimal.width(numbers, options)).qubits
            written = {each: characters.from_hexadecimal(each, width) for each in set(numbers)}
            shots = [written.get(each, each) if isinstance(each, str) else each for each in shots]
        elif not listed and not own_order:
            self.takes_order = True
            options.note(order_taken(options.big_endian))
        try:
            table = bit_table(shots)
            if table.shape[1] != (width or Shape(table.shape[1]).qubits):
                raise InputError(f"a shot has {table.shape[1]} bits, and not {width}")
        except InputError:
            _name_bad_shot(shots, noun, width)
            raise
        return table[:, ::-1] if options.big_endian and not (listed or own_order) else table


def _are_shots(value: Any) -> bool:
    match value:
        case [list(first), *_]:
            return any(isinstance(bit, int | float) for bit in first)
        case [str(first), *_]:
            return re.fullmatch("[-0-9 ]+", first) is not None or characters.is_hexadecimal(first)
    return False


def _are_listed_shots(value: Any) -> bool:
    return _are_shots(value) and isinstance(value[0], list)


def _sizes(header: dict[str, Any], bits: int) -> tuple[tuple[str, int], ...]:
    try:
        sizes = tuple((str(name), int(size)) for name, size in header.get("creg_sizes") or ())
    except (TypeError, ValueError, OverflowError):
        return ()
    return sizes if sum(abs(size) for _, size in sizes) == bits else ()


def _name_bad_shot(shots: list[Any], noun: str, width: int | None) -> None:
    for number, shot in enumerate(shots):
        try:
            if type(shot) is not type(shots[0]):
                raise InputError(f"{excerpt(shot)} is not written like the first shot")
            if isinstance(shot, list) and (odd := [bit for bit in shot if bit not in (0, 1)]):
                raise InputError(f"a bit is 0 or 1, not {excerpt(odd[0])}")
            bits = "".join(str(int(bit)) for bit in shot) if isinstance(shot, list) else shot
            characters.check_bits(bits := bits.replace(" ", ""), width := width or len(bits))
        except InputError as error:
            raise InputError(error.reason, f"{noun} {number}") from None


def _refuse_probabilities(value: dict[str, Any]) -> None:
    outcomes = all(re.fullmatch("[0-9 ]+|0x[0-9a-f]+", key) for key in value)
    shares = outcomes and any(isinstance(p, float) and 0 < p < 1 for p in value.values())
    nested = value["data"] if isinstance(value.get("data"), dict) else value
    named = any(_PROBABILITIES.fullmatch(key) and own for key, own in nested.items())
    if shares or (named and not {"counts", "bits"} & {key.lower() for key in value}):
        raise InputError(
            "it holds probabilities, not shots. They say neither how much was measured nor in "
            "what order; give the shots, or the raw counts"
        )
