"""The result of a scan."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_jsonable_python

from escd._results import scan_plot, scan_wording
from escd._results.display import File, data_frame
from escd._results.scan_curves import Curves
from escd_core.scan.findings import Change, Findings
from escd_shared.errors import InputError
from escd_shared.layout import Layout

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Scan(Findings):
    """Whether saved records changed, where and when, and which of them are as usual."""

    qubits: int
    layout: Layout
    curves: Curves = field(compare=False)
    may_be_circuits: bool = False
    """Every change may lie between two parts of the file, which need not be of one circuit."""

    @cached_property
    def usual(self) -> NDArray[np.bool_]:
        """A flag a record: it is at the level that holds three quarters of them, and in no burst.

        If none does, escd cannot tell which is the good one. Choose it with `at_level`.
        """
        if not self.usual_stretches:
            choices = " ".join(scan_wording.levels(self))
            raise InputError(
                "no level holds three quarters of the records. Say which to keep, with --level N "
                f"(at_level(N) in Python). {choices}"
            )
        return self._flags(self.usual_stretches)

    def at_level(self, number: int) -> NDArray[np.bool_]:
        """A flag a record: it is at this one of the `levels`, which count from 0."""
        if number not in range(len(self.levels)):
            raise InputError(f"use 0 to {len(self.levels) - 1}", "level")
        return self._flags(self.levels[number].stretches)

    def _flags(self, stretches: Sequence[tuple[int, int]]) -> NDArray[np.bool_]:
        flags = np.zeros(self.stop - self.start, bool)
        for start, stop in stretches:
            flags[start - self.start : stop - self.start] = True
        for burst in self.bursts:
            flags[burst.start - self.start : burst.stop - self.start] = False
        return flags

    def lines(self) -> list[str]:
        return list(scan_wording.lines(self))

    def document(self) -> dict[str, Any]:
        """As plain JSON values."""
        events = [
            {
                "record": each.record,
                "qubits": each.qubits,
                "columns": each.columns,
                "place": scan_wording.place(each, self),
                "observables": [change.observable for change in each.changes],
            }
            | ({"fault": each.fault._asdict()} if each.fault else {})
            for each in self.events
        ]
        found = {each.name: getattr(self, each.name) for each in fields(Findings)}
        found["usual_stretches"] = self.usual_stretches
        return dict(to_jsonable_python(found | {"events": events, "layout": self.layout.known()}))

    def __repr__(self) -> str:
        return "\n".join([*self.lines(), *(f"warning: {each}" for each in self.warnings)])

    def to_pandas(self) -> Any:
        """A row a change."""
        return data_frame(list(map(vars, self.changes)), [each.name for each in fields(Change)])

    def plot(self, file: File = None, *, observables: Sequence[str] | None = None) -> "Figure":
        """Values over time, with their segments and brackets; and a heat map, if they are many.

        A code also gets its map, with the changes on it.
        """
        return scan_plot.draw(self, self.curves, observables, file, self.layout.code)
