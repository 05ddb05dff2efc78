"""`escd streams`."""

from typing import Annotated

from typer import Argument

from escd._commands import options, printing, remote


@options.in_groups
def run(
    name: Annotated[str | None, Argument(help="Show this stream in full.")] = None,
    lab: remote.Lab = None,
    as_json: options.Json = False,
    *,
    verifier: remote.Verifier,
) -> None:
    """Show the streams that a verifier can see, and their health."""
    with verifier.connect() as client:
        if name is not None:
            stream = client.stream(name, lab=lab)
            return printing.as_json(stream) if as_json else printing.fields(vars(stream))
        streams = [each for each in client.streams() if lab in (None, each.lab)]
        if not streams and not client.ready():
            printing.warn("no lab answers the verifier, so this list may be incomplete")
    if as_json:
        return printing.as_json(streams)
    several_labs = len({each.lab for each in streams}) > 1
    rows = [
        {
            "name": each.name,
            "lab": each.lab if several_labs else None,
            "status": each.status,
            "qubits": f"{len(each.probes['qubits'])} (probes)" if each.probes else each.qubits,
            "ensemble": each.ensemble,
            "settings": each.nonrandom and "not random",
            "records": each.next_index,
            "records/s": _rounded(each.measured_rate),
            "note": each.reason,
        }
        for each in streams
    ]
    printing.table(rows, "no streams; give the lab a --config, or use `escd import`")
    return None


def _rounded(rate: float | None) -> float | None:
    return round(rate) if rate is not None and rate > 10 else rate
