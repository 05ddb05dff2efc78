"""The one refusal of what only random settings can measure."""

from escd_core.observables.observable import Observable
from escd_core.observables.operators import Purity
from escd_shared.errors import InputError


class NotRandomError(InputError):
    """Whoever knows why the settings are not random adds that, with `because`."""

    @classmethod
    def of(cls, observable: Observable, *, by_choice: str = "") -> "NotRandomError":
        """`by_choice` is the option that asked for shadows, if another would have done."""
        if isinstance(observable.operator, Purity):
            reason = (
                "a purity needs settings that were drawn at random, with all of a setting's shots "
                "declared as one round, since it weighs every basis alike"
            )
        elif by_choice:
            reason = f"{by_choice} needs settings that were drawn at random, unlike the default"
        else:
            reason = (
                "it has too many Pauli terms to follow each, so it needs settings that were drawn "
                "at random"
            )
        return cls(reason, f"{observable.field}.{observable.form}")

    def because(self, cause: str | None) -> InputError:
        return InputError(f"{self.reason}; but {cause}", self.field) if cause else self
