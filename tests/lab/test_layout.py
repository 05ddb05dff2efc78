"""Streams carry their physical qubits and couplings, from a producer, a circuit or a backend."""

import asyncio

import numpy as np
import pytest

from escd_lab.sources.ibm import device
from escd_shared import batch
from escd_shared.address import Address
from escd_shared.client import ArchiveClient, ArchiveError
from escd_shared.errors import InputError
from escd_shared.layout import MAX_COUPLINGS, Layout
from escd_shared.records import most_shots
from tests.lab.calls import Caller, batches_of, random_records, refusal
from tests.lab.in_process import run, source_of
from tests.support.extras import needs_ibm

HEAD = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[4]; '


def append(lab, name, message, stall_after=None, **known):
    properties = {"layout": Layout.checked(3, **known), "stall_after": stall_after}

    async def call():
        async with ArchiveClient(Address("127.0.0.1", lab.port)) as client:
            return (await client.append(name, message, **properties)).stream

    return asyncio.run(call())


def properties_of(stream):
    return (
        stream.physical_qubits,
        [(each.a, each.b) for each in stream.couplings],
        stream.stall_after,
    )


def test_a_producer_sets_them_and_the_archive_keeps_them(service, either_data):
    lab, batches = service("lab", data=either_data), batches_of(random_records(30), 10)
    assert properties_of(append(lab, "s", batches[0])) == ([], [], 0)
    given = {
        "physical_qubits": np.array([40, 7, 9]),
        "couplings": np.array([[2, 1], [0, 2], [1, 2]]),
    }
    append(lab, "s", batches[1], stall_after=600, **given)
    append(lab, "s", batches[2])
    lab.kill()
    assert properties_of(Caller(lab.start().address).stream("s")) == (
        [40, 7, 9],
        [(0, 2), (1, 2)],
        600,
    )
    changed = append(lab, "s", batches[2], couplings=[(0, 1)], stall_after=0)
    assert properties_of(changed) == ([40, 7, 9], [(0, 1)], 0)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"physical_qubits": [4, 5]}, "physical_qubits: list 3 different"),
        ({"physical_qubits": [4, 5, 4]}, "physical_qubits: list 3 different"),
        ({"couplings": [(1, 1)]}, r"couplings: \(1, 1\) is not two"),
        ({"couplings": [(40, 2)]}, r"couplings: \(2, 40\) .* 0 to 2"),
        ({"couplings": [(0, 1, 2)]}, "couplings are pairs"),
        ({"physical_qubits": [-1, 0, 1]}, "physical_qubits: list 3 different"),
        ({"stall_after": float("nan")}, "stall_after: use 0 to"),
        ({"stall_after": -1}, "stall_after: use 0 to"),
    ],
)
def test_a_wrong_one_is_refused_with_its_batch(lab, name, given, message):
    with pytest.raises((ArchiveError, InputError), match=message):
        append(lab, name, batch.encode(random_records(5), 0), **given)
    assert Caller(lab.address).streams() == []


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"physical_qubits": [4, 5, 4]}, "list 3 different"),
        ({"couplings": [{"a": 2, "b": 40}]}, "0 to 2"),
        ({"layout": '{"couplings": [[2, 40]]}'}, "0 to 2"),
        ({"layout": '{"colour": 1}'}, "layout: it is not one"),
        ({"layout": "[" * 100_000}, "layout: it is not one"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_the_lab_checks_what_other_programs_send(lab, name, given, message):
    caller = Caller(lab.address)
    assert message in refusal(caller.append, name, batch.encode(random_records(5), 0), **given)[1]
    assert caller.streams() == []


def test_the_largest_layouts_can_be_sent_and_listed(service):
    lab, qubits = service("lab"), 16_384
    physical = range(2**31, 2**31 + qubits)
    pairs = [(q, (q + step) % qubits) for q in range(qubits) for step in range(1, 5)]
    largest = batch.encode(random_records(1, qubits, shots=most_shots(qubits)), 0)
    small = batch.encode(random_records(1, qubits), 0)

    async def fill_and_list():
        async with ArchiveClient(Address("127.0.0.1", lab.port)) as client:
            given = {"layout": Layout(tuple(physical)), "chosen_settings": True}
            whole = Layout.checked(qubits, physical_qubits=physical, couplings=pairs)
            await client.append("chip", largest, **given | {"layout": whole})
            for number in range(48):
                await client.append(f"s{number}", small, **given)
            return await client.list_streams(60)

    streams = asyncio.run(fill_and_list())
    assert len(streams[0].couplings) == MAX_COUPLINGS
    assert sum(each.ByteSize() for each in streams) > 4 << 20


def layout_after(archive, keys, qasm):
    run(archive, source_of(keys, qasm))
    layout = archive.stream("s").layout
    return list(layout.physical_qubits), list(map(list, layout.couplings))


def test_a_simulated_stream_has_those_of_its_config_or_else_of_its_circuits(archive):
    qasm = HEAD + "cx q[3], q[1]; cz q[1], q[3]; barrier q[0], q[1]; h q;"
    keys = "max_records = 1\nphysical_qubits = [9, 8, 0, 5]\ncouplings = [[3, 0], [0, 1]]"
    assert layout_after(archive, keys, qasm) == ([9, 8, 0, 5], [[0, 1], [0, 3]])
    phases = f"max_records = 1\nphases = [{{records = 1}}, {{qasm = '{HEAD}cx q[2], q[0];'}}]"
    assert layout_after(archive, phases, qasm) == ([], [[0, 2], [1, 3]])
    with pytest.raises(InputError, match=r"streams\[0\].couplings: \(0, 4\)"):
        source_of("couplings = [[0, 4]]", qasm)


@pytest.mark.parametrize(("keys", "couplings"), [("", [[0, 2], [1, 3]]), ("couplings = []", [])])
@needs_ibm
def test_an_ibm_stream_has_those_of_its_backend(archive, monkeypatch, keys, couplings):
    monkeypatch.setattr(device, "_devices", {})
    # Manila is the line 0-1-2-3-4.
    keys += "\nsource = 'ibm'\nbackend = 'fake_manila'\nphysical_qubits = [4, 0, 3, 1]"
    found = layout_after(archive, f"{keys}\nshot_budget = 2", HEAD + "cx q[0], q[2];")
    assert found == ([4, 0, 3, 1], couplings)
