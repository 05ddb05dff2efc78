"""A chip's values from records, with no server."""

from escd._results.chip import Chip
from escd_core.incidents.survey import Survey, required, usual_records
from escd_shared.errors import InputError
from escd_shared.records import Records


def chip(records: Records, *, last: int | None = None) -> Chip:
    """Every qubit's and coupler's values at the end of these records of probes, worst first.

    They are from the `last` records, by default about 20,000, or from fewer after a change.
    """
    if not isinstance(records, Records):
        raise InputError(
            "give escd.Records, such as from `from_probes` or `read_records`", "records"
        )
    probes, shots = required(records.layout.probes), records.shape.shots_per_setting
    rounds = min((usual_records(shots) if last is None else last) // shots, records.rounds)
    if rounds < 1:
        raise InputError(f"it takes at least one round of {shots} records", "last")
    stretch = range(len(records) - rounds * shots, len(records))
    survey = Survey(probes, stretch, shots)
    survey.add(records[stretch.start :], stretch.start)
    return Chip(**vars(survey.chip(records.measured_at(stretch.stop - 1))))
