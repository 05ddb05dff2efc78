"""A chip's present values as tables."""

from typing import Any

from escd._results.display import data_frame, first_lines
from escd_core.reports import chip, wording
from escd_core.reports.quantities import QUANTITIES, Quantity


class Chip(chip.Chip):
    def rows(self) -> list[dict[str, Any]]:
        """A row a part, in seconds, hertz and fractions."""
        return [
            {"scope": part.scope, "qubits": " ".join(map(str, part.qubits))}
            | {"tested": part.tested, "worst": part.worst}
            | {
                name + suffix: getattr(part.values.get(name), field, None)
                for name in QUANTITIES
                for suffix, field in (("", "value"), ("_stderr", "stderr"))
            }
            for part in self.items
        ]

    def to_pandas(self) -> Any:
        return data_frame(rows := self.rows(), list(rows[0]))

    def shown(self) -> list[dict[str, str | None]]:
        """As `rows`, for the eye."""
        return [
            {"part": _place(part), "stands out": _note(part)}
            | {name: _shown(name, part.values.get(name)) for name in QUANTITIES}
            for part in self.items
        ]

    def __repr__(self) -> str:
        warnings = (f"warning: {each}" for each in self.warnings)
        return "\n".join([*first_lines(self.shown(), _line), *warnings])

    __str__ = __repr__


def _line(row: dict[str, str | None]) -> str:
    plain = "part", "stands out"
    return ", ".join(v if name in plain else f"{name} {v}" for name, v in row.items() if v)


def _place(part: chip.Part) -> str:
    return wording.coupler(*part.qubits) if part.scope == "coupler" else wording.parts(part.qubits)


def _note(part: chip.Part) -> str | None:
    if not part.tested:
        return "not tested"
    if part.worst:
        return QUANTITIES[part.worst].title
    return None if part.values else "not measured"


def _shown(name: Quantity, own: chip.Value | None) -> str | None:
    if own is None or own.value is None:
        return None if own is None else "large"
    unit = QUANTITIES[name].unit
    return wording.with_error(unit.scale * own.value, unit.scale * (own.stderr or 0)) + unit.symbol
