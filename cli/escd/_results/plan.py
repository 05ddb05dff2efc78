"""A plan's expected delays."""

from typing import TYPE_CHECKING, Any

from escd._results.optional import File, data_frame, picture
from escd_core.planning import plan

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plan(plan.Plan):
    def __repr__(self) -> str:
        seconds = f" ({self.delay_seconds:.3g} s)" if self.delay_seconds else ""
        worst = self.worst_delay_rounds or self.delay_rounds
        lines = [
            f"About {self.delay_rounds:.3g} rounds{seconds} to an alarm on {self.observable}, "
            f"and {worst:.3g} in the noisiest state",
            *([f"then {self.recovery_rounds:.3g} to resolve"] if self.recovery_rounds else []),
            f"with the {self.ensemble} ensemble and alpha {self.alpha:g}; "
            f"{self.recommended_ensemble} is recommended",
        ]
        return "\n".join(lines + [f"warning: {each}" for each in self.warnings])

    __str__ = __repr__

    def to_pandas(self) -> Any:
        """A row an ensemble."""
        return data_frame([vars(each) for each in self.ensembles], list(plan.Delay.model_fields))

    def plot(self, file: File = None) -> "Figure":
        """Each usable ensemble's delay, from a typical state to the noisiest."""
        with picture(2, file) as figure:
            axes = figure.subplots()
            for each in self.ensembles:
                if typical := each.delay_rounds:
                    ends = [typical, each.worst_delay_rounds or typical]
                    axes.plot(ends, [each.ensemble] * 2, "o-", color="#0072B2")
            axes.set(xlabel="rounds to an alarm, from a typical state to the noisiest", xlim=0)
            axes.margins(y=0.5)
        return figure
