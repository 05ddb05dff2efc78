"""A chip's present values as tables."""

from typing import Any

from escd._results.optional import data_frame
from escd._results.shortened import first_lines
from escd_core.incidents import chip, wording
from escd_core.incidents.incident import UNITS, Quantity


class Chip(chip.Chip):
    def rows(self) -> list[dict[str, Any]]:
        """A row a part, in seconds, hertz and fractions."""
        return [
            {"scope": part.scope, "qubits": " ".join(map(str, part.qubits))}
            | {"tested": part.tested, "worst": part.worst}
            | {
                name + suffix: getattr(part.values.get(name), field, None)
                for name in UNITS
                for suffix, field in (("", "value"), ("_stderr", "stderr"))
            }
            for part in self.items
        ]

    def to_pandas(self) -> Any:
        return data_frame(rows := self.rows(), list(rows[0]))

    def shown(self) -> list[dict[str, str | None]]:
        """As `rows`, for the eye."""
        return [
            {"part": wording.place(part.scope, part.qubits), "stands out": _note(part)}
            | {name: _shown(name, part.values.get(name)) for name in UNITS}
            for part in self.items
        ]

    def __repr__(self) -> str:
        warnings = (f"warning: {each}" for each in self.warnings)
        return "\n".join([*first_lines(self.shown(), _line), *warnings])

    __str__ = __repr__


def _line(row: dict[str, str | None]) -> str:
    plain = "part", "stands out"
    return ", ".join(v if name in plain else f"{name} {v}" for name, v in row.items() if v)


def _note(part: chip.Part) -> str | None:
    if not part.tested:
        return "not tested"
    return wording.NAMES[part.worst] if part.worst else None if part.values else "not measured"


def _shown(name: Quantity, own: chip.Value | None) -> str | None:
    if own is None or own.value is None:
        return None if own is None else "large"
    (scale, unit), error = wording.SCALES[name], own.stderr or 0
    value, stderr = (
        wording.rounded(scale * each, scale * error / 2) for each in (own.value, error)
    )
    return f"{value} ± {stderr}{unit}"
