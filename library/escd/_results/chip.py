"""A chip's present values as tables."""

from typing import Any

from escd._results.display import data_frame, first_lines
from escd_core.quantities.table import SHOWN, Shown
from escd_core.reports import chip, wording


class Chip(chip.Chip):
    def rows(self) -> list[dict[str, Any]]:
        """A row a part, in seconds, hertz and fractions."""
        return [
            {"scope": part.scope, "qubits": " ".join(map(str, part.qubits))}
            | {"tested": part.tested, "worst": part.worst}
            | {
                name + suffix: getattr(part.values.get(name), field, None)
                for name in SHOWN
                for suffix, field in (("", "value"), ("_stderr", "stderr"))
            }
            | {"fits": part.fits, "beyond_range": _beyond_range(part)}
            for part in self.items
        ]

    def to_pandas(self) -> Any:
        return data_frame(rows := self.rows(), list(rows[0]))

    def shown(self) -> list[dict[str, str | None]]:
        """As `rows`, for the eye."""
        return [
            {"part": wording.part(part.qubits), "stands out": _note(part)}
            | {name: _shown(name, part.values.get(name)) for name in SHOWN}
            for part in self.items
        ]

    def __repr__(self) -> str:
        warnings = (f"warning: {each}" for each in self.warnings)
        return "\n".join([*first_lines(self.shown(), _line), *warnings])

    __str__ = __repr__


def _line(row: dict[str, str | None]) -> str:
    plain = "part", "stands out"
    return ", ".join(v if name in plain else f"{name} {v}" for name, v in row.items() if v)


def _beyond_range(part: chip.Part) -> str:
    return " ".join(name for name, each in part.values.items() if each.beyond_range)


def _note(part: chip.Part) -> str | None:
    if not part.tested:
        return "not tested"
    if not part.fits:
        return "does not fit"
    if part.worst:
        return SHOWN["t2" if part.worst == "dephasing" else part.worst].title
    return None if part.values else "not measured"


def _shown(name: Shown, own: chip.Value | None) -> str | None:
    if own is None or own.value is None:
        return None if own is None else "large"
    unit = SHOWN[name].unit.suiting(
        max(abs(own.value), 30 * (own.stderr or 0) * (own.unit == "Hz"))
    )
    return wording.reading(unit, own.value, own.stderr, own.beyond_range, unit.symbol)
