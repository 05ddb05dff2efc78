"""A list of estimates."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

from escd._results.optional import BLUE, ORANGE, File, data_frame, picture
from escd_core.means.estimate import Estimate
from escd_core.monitor import wording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 40


def title(estimate: Estimate) -> str:
    return wording.title(estimate.name, estimate.place)


def other_forms(estimate: Estimate) -> str:
    """A purity's entropy or a detector's rate, to follow its mean."""
    if estimate.rate is not None:
        return f"  rate {100 * estimate.rate:.3g}% ± {50 * estimate.stderr:.2g}%"
    if estimate.renyi2 is None:
        return ""
    return f"  Rényi-2 {estimate.renyi2:.4g} ± {estimate.renyi2_stderr:.2g} bits"


def verdict(estimate: Estimate) -> str:
    if estimate.verdict is None:
        return ""
    return f"  {estimate.verdict}: between {estimate.low:.5g} and {estimate.high:.5g}"


class Estimates(list[Estimate]):
    def __repr__(self) -> str:
        shown = self[:_SHOWN]
        width = max((len(title(each)) for each in shown), default=0)
        lines = [
            f"{title(each):{width}}  {each.mean:10.5g} ± {each.stderr:<8.2g} {each.rounds} rounds"
            + other_forms(each)
            + verdict(each)
            + f"  warning: {each.warning}" * bool(each.warning)
            + f"  note: {each.advice}" * bool(each.advice)
            for each in shown
        ]
        if rest := self[_SHOWN:]:
            warned = sum(bool(each.warning) for each in rest)
            lines.append(f"... and {len(rest)} more, {warned} of them with a warning")
        return "\n".join(lines) or "[]"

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
                axes.set_yticks(range(len(self)), list(map(title, self)))
            axes.set(xlabel="mean ± 2 standard errors", ylim=(len(self) - 0.5, -0.5))
            axes.grid(axis="x", alpha=0.3)
        return figure
