"""A list of estimates."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from escd._results.display import BLUE, ORANGE, File, data_frame, first_lines, picture
from escd_core.means.estimate import Estimate
from escd_core.reports import wording
from escd_shared.text import listed_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 40


__all__ = ["Estimate", "Estimates"]


class Estimates(list[Estimate]):
    start = stop = 0
    """They are from the records from `start` up to `stop`."""

    def lines(self) -> Iterator[str]:
        """A table."""
        width = max([len("observable"), *(len(_title(each)) for each in self)])
        yield f"{'observable':{width}}  {'mean':>12}  {'stderr':>10}  {'rounds':>10}"
        for each in self:
            row = (
                f"{_title(each):{width}}  {each.mean:12.6g}  {each.stderr:10.3g}  {each.rounds:10}"
            )
            if each.rate is not None:
                row += f"  rate {100 * each.rate:.3g}% ± {50 * each.stderr:.2g}%"
            if each.renyi2 is not None:
                row += f"  Rényi-2 {each.renyi2:.4g} ± {each.renyi2_stderr:.2g} bits"
            if each.verdict is not None:
                row += f"  {each.verdict}: between {each.low:.5g} and {each.high:.5g}"
            yield row

    def warnings(self) -> Iterator[str]:
        """Each once, after the names that it is about."""
        concerned = defaultdict(list)
        for each in self:
            if each.warning:
                concerned[each.warning].append(each.name)
        for text, names in concerned.items():
            yield f"{names[0] if len(names) == 1 else listed_names(names)}: {text}"

    def __repr__(self) -> str:
        lines = list(Estimates(self[:_SHOWN]).lines())
        if len(self) > _SHOWN:
            lines.append(f"... and {len(self) - _SHOWN} more")
        lines += first_lines(list(self.warnings()), "warning: {}".format)
        return "\n".join(lines) if self else "[]"

    def to_pandas(self) -> Any:
        return data_frame([vars(each) for each in self], [each.name for each in fields(Estimate)])

    def plot(self, file: File = None) -> "Figure":
        """Each mean with two standard errors either side; orange where it has a warning."""
        named = len(self) <= _SHOWN
        with picture(1.2 + 0.25 * min(len(self), _SHOWN), file) as figure:
            axes = figure.subplots()
            for warned, colour in ((False, BLUE), (True, ORANGE)):
                rows = [row for row, each in enumerate(self) if bool(each.warning) == warned]
                means, errors = [self[r].mean for r in rows], [2 * self[r].stderr for r in rows]
                axes.errorbar(means, rows, xerr=errors, fmt="o", color=colour, ms=5 if named else 2)
            if named:
                axes.set_yticks(range(len(self)), list(map(_title, self)))
            axes.set(xlabel="mean ± 2 standard errors", ylim=(len(self) - 0.5, -0.5))
            axes.grid(axis="x", alpha=0.3)
        return figure


def _title(estimate: Estimate) -> str:
    return wording.title(estimate.name, estimate.place)
