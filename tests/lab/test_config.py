import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

from escd_lab import config
from escd_lab.sources.aer.config import AerConfig, PhaseConfig
from escd_lab.sources.circuits.preparation import preparation
from escd_lab.sources.config import CircuitConfig
from escd_lab.sources.ibm.config import IbmConfig
from escd_shared.errors import InputError
from escd_shared.records import Shape
from tests.lab.in_process import GHZ, source_of
from tests.support.extras import needs_ibm
from tests.support.processes import run_escd

DOCS = Path(__file__).parents[2] / "docs/reference"
V2 = 'OPENQASM 2.0; include "qelib1.inc"; '
V3 = 'OPENQASM 3; include "stdgates.inc"; '
CHAIN = "".join(f"cx q[{q}], q[{q + 1}];" for q in range(20))
PHASE = "[[streams.phases]]\n"
IBM = "source = 'ibm'\nbackend = 'ibm_x'\n"
PAID = IBM + "instance = 'mine'\nshot_budget = 10\nseconds_budget = 60\n"


@pytest.fixture(autouse=True)
def no_instance(monkeypatch):
    monkeypatch.delenv("QISKIT_IBM_INSTANCE", raising=False)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("rte = 5", "rte: unknown field"),
        ("rate = 0", "rate: "),
        ("rate = nan", "rate: "),
        ("rate = 'fast'", "rate: "),
        ("seed = false", "seed: true and false mean nothing"),
        ("seed = 1.5", "seed: "),
        ("ensemble = 'global'", "ensemble: .*'local' or 'joint'"),
        ("source = 'ionq'", "source: use aer or ibm"),
        ("circuit = 'also.qasm'", "circuit: give either"),
        ("shots_per_setting = 0", "shots_per_setting: "),
        ("shots_per_setting = 3\nmax_records = 10", r"max_records: use a multiple of .* \(3\)"),
        ("noise = { depolarising = 0.1 }", "noise.depolarising: unknown field"),
        ("noise = { readout = 1.5 }", "noise.readout: use a number from 0 to 1"),
        ("noise = { readout = { 0 = true } }", "noise.readout: use a number"),
        ("noise = { readout = [0.1, 0.2, 0.3] }", "noise.readout: .*table of them by qubit"),
        ("noise = { readout = { 3 = 0.1 } }", "noise.readout: there is no qubit 3"),
        ("noise = { readout = { q0 = 0.1 } }", "noise.readout: a key here"),
        ("ensemble = 'joint'\nsplit = true", "split: a joint Clifford"),
        ("loop = true", "loop: there are no phases"),
        (f"{PHASE}seconds = 1", r"phases\[0\].seconds: give the stream a rate"),
        (f"{PHASE}seconds = 1\nrecords = 1", r"phases\[0\]: give records or seconds, not both"),
        (f"{PHASE}{PHASE}", r"phases\[0\]: give records or seconds"),
        (f"loop = true\n{PHASE}records = 1\n{PHASE}", r"phases\[1\]: give records or seconds"),
        (f"{PHASE}qasm = '{V2}qreg q[2];'", r"phases\[0\]: this circuit has 2 qubits"),
        (f"{PHASE}circuit = 'absent.qasm'", r"phases\[0\].circuit: cannot read absent.qasm"),
        (IBM + "instance = 'mine'", "shot_budget: this field is required"),
        pytest.param(
            IBM + "shot_budget = 10\ninstance = 'mine'",
            "seconds_budget: give the most QPU seconds",
            marks=needs_ibm,
        ),
        pytest.param(IBM + "shot_budget = 10", "instance: name the instance", marks=needs_ibm),
        pytest.param(
            IBM + "shot_budget = 10\ninstance = 'auto'",
            "instance: name the instance",
            marks=needs_ibm,
        ),
        pytest.param(
            PAID + "physical_qubits = [1, 1, 2]",
            "physical_qubits: list 3 different",
            marks=needs_ibm,
        ),
        pytest.param(
            PAID + "shots_per_setting = 20", "shot_budget: one round alone", marks=needs_ibm
        ),
        pytest.param(
            PAID + "jobs_per_batch = 2", "jobs_per_batch: this needs mode", marks=needs_ibm
        ),
        (PAID + "noise = { readout = 0.1 }", "noise: unknown field"),
        (PAID + "token = 'secret'", "token: unknown field[^']*$"),
    ],
)
def test_a_faulty_key_is_named(keys, message):
    with pytest.raises(InputError, match=rf"^streams\[0\]\.{message}"):
        source_of(keys)


@pytest.mark.parametrize(
    ("qasm", "keys", "message"),
    [
        (V2 + "qreg q[1]; hh q[0];", "", "not valid OpenQASM 2: .*'hh'"),
        (V3 + "qubit q;\nh q\nh q;", "", "not valid OpenQASM 3: line 3"),
        (V3 + "qubit q; hh q;", "", "not valid OpenQASM 3: .*hh"),
        (V2, "", "has 0 qubits"),
        (V2 + "qreg q[65537];", "", "has 65537 qubits"),
        (V2 + "qreg q[1025];", "split = false", "at most 1024 qubits together, not 1025"),
        (V2 + "qreg q[2000];", "shots_per_setting = 20000", "1 to 12580 on 2000 qubits"),
        (V2 + "qreg q[4000000000];", "", "too large"),
        (V2 + "qreg q[65];", "ensemble = 'joint'", "takes 1 to 64 qubits"),
        (V2 + "qreg q[21]; t q[0];", "split = false", "21 qubits with gates that are not Clifford"),
        (V2 + "qreg q[21]; rx(1e-5) q[0];" + CHAIN, "", "not Clifford"),
        (
            V2 + "qreg q[21];" + CHAIN,
            "noise.amplitude_damping = 0.1",
            "21 qubits with amplitude damping",
        ),
        (V2 + "qreg q[1]; opaque magic a; magic q[0];", "", "Aer cannot run"),
        (V2 + "qreg q[1]; rx(1e999) q[0];", "", "finite"),
        (V2 + "qreg q[1]; creg c[1]; measure q -> c; h q;", "", "h follows a measurement"),
        (V2 + "qreg q[1]; creg c[1]; if (c == 0) x q[0];", "", "classical control"),
        (V3 + "input float theta; qubit q; rx(theta) q;", "", "input theta"),
    ],
)
def test_a_circuit_that_cannot_run_is_refused_with_the_cause(qasm, keys, message, capsys):
    with pytest.raises(InputError, match=message) as caught:
        source_of(keys, qasm)
    assert "\n" not in str(caught.value) and capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"\[\[streams\]\]"),
        ("[streams.a]", r"\[\[streams\]\]"),
        ("[[stream]]\nname = 'a'", r"\[\[streams\]\]"),
        ("[[streams]]\nname = a", "not valid TOML.*line 2"),
        ("streams = " + "[" * 5000, "not valid TOML"),
        ("[[streams]]\nname = 'a b'", "name: 'a b' is no stream name"),
        (f"[[streams]]\nname = 'a'\nqasm = '{GHZ}'\n" * 2, r"streams\[1\].name: an earlier"),
        ("[[streams]]\nname =\u00a0'a'", "line 2.*replace the no-break space"),
        ("[[streams]]\nname = “a”", "replace the left double quotation mark"),
    ],
    ids=range(9),
)
def test_a_faulty_file_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        config.parse(text, Path())


@pytest.mark.parametrize(
    "qasm",
    [
        V2 + "qreg a[1]; qreg b[1]; creg c[1]; h a; sx b; cx a, b; measure b -> c; barrier a, b;",
        "// OPENQASM 3 is not this\n" + V2 + "qreg q[2]; h q[0]; sx q[1]; cx q[0], q[1];",
        V3 + "qubit[2] q; bit[2] c; h q[0]; sx q[1]; cx q[0], q[1]; c = measure q;",
        'include "stdgates.inc"; qubit a; qubit b; h a; sx b; ctrl @ x a, b;',
    ],
)
def test_both_versions_of_openqasm_give_the_circuit_without_its_measurements(qasm):
    expected = QuantumCircuit(2)
    expected.h(0)
    expected.sx(1)
    expected.cx(0, 1)
    assert Operator(preparation(CircuitConfig(qasm=qasm), Path()).circuit).equiv(expected)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_files_as_windows_saves_them_with_paths_relative_to_the_config(tmp_path, encoding):
    (tmp_path / "états").mkdir()
    (tmp_path / "états" / "ghz.qasm").write_text(GHZ.replace("; ", ";\r\n"), encoding)
    text = "[[streams]]\r\nname = 'a '\r\ncircuit = 'états/ghz.qasm'\r\nensemble = 'Joint'\r\n"
    (tmp_path / "lab.toml").write_text(text, encoding)
    (source,) = config.load(tmp_path / "lab.toml")
    assert (source.name, source.shape) == ("a", Shape(3, "joint"))


def test_numbers_may_be_quoted_or_have_an_exponent():
    source = source_of(f"rate = '50'\n{PHASE}records = 1e6")
    assert source.status.rate == 50 and "1,000,000 records" in source.preview()[0]


def test_stall_after_suits_the_stream():
    assert source_of("rate = 2000").status.stall_after == 30
    assert source_of("rate = 0.1\nshots_per_setting = 10").status.stall_after == 300
    assert source_of("stall_after = 2").status.stall_after == 2


@needs_ibm
def test_stall_after_allows_for_ibms_queue():
    assert source_of(PAID + "pause = 600").status.stall_after == 87_000


@pytest.mark.parametrize(
    "page", ["lab.md", "simulation.md", pytest.param("ibm.md", marks=needs_ibm)]
)
def test_the_manuals_examples_load(page):
    examples = re.findall(r"```toml\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    assert examples and all(config.parse(example, DOCS) for example in examples)


def test_the_command_prints_one_line_and_makes_nothing(tmp_path):
    (tmp_path / "lab.toml").write_text("[[streams]]\nname = 'a'\nnois = 1\n")
    done = run_escd("lab", "--config", "lab.toml", "--demo", cwd=tmp_path)
    assert done.returncode == 2
    assert re.fullmatch(r"escd: lab.toml: streams\[0\].nois: unknown field.*\n", done.stderr)
    assert [path.name for path in tmp_path.iterdir()] == ["lab.toml"]


SCALARS = st.sampled_from(
    [
        *("0", "1", "-1", "2", "0.5", "1e-300", "1e308", "inf", "nan", "9" * 30, "9" * 5000),
        *("true", "1979-05-27", "''", "'joint'", "'batch'", '"\\u0000"', "'.'", "'fake_x'"),
        *(f"'{'n' * 5000}'", f"'{GHZ}'"),
    ]
)
KEYS = st.sampled_from(
    sorted(
        {*AerConfig.model_fields, *PhaseConfig.model_fields, *IbmConfig.model_fields}
        | {"source", "readout", "amplitude_damping", "all", "0", "7"}
    )
)


def inline(table):
    return "{" + ", ".join(f"{key} = {value}" for key, value in table.items()) + "}"


VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.dictionaries(KEYS, inner, max_size=3).map(inline)
    ),
    max_leaves=4,
)
SOUND = [
    {"rate": "10", "phases": "[{seconds = 1}, {}]"},
    {"source": "'ibm'", "backend": "'fake_x'", "shot_budget": "100"},
]
WORDS = (
    "qreg creg qubit bit q c [ ] ( ) { } ; , -> = 0 1 -1 pi / h cx rx U measure reset gate if $0"
)


def is_accepted_or_explained(parse, *arguments):
    try:
        return bool(parse(*arguments))
    except InputError as error:
        return bool(error.reason) and "\n" not in str(error)


@settings(max_examples=400)
@given(st.sampled_from(SOUND), st.dictionaries(KEYS, VALUES, max_size=2))
def test_no_value_crashes_the_parser(sound, changes):
    table = {"name": "'a'", "qasm": f"'{GHZ}'"} | sound | changes
    assert is_accepted_or_explained(config.parse, f"streams = [{inline(table)}]", Path())


@settings(max_examples=80)
@given(
    st.sampled_from([GHZ, V3 + "qubit[2] q;", ""]),
    st.lists(st.sampled_from(WORDS.split()), max_size=8).map(" ".join) | st.text(max_size=20),
)
def test_no_text_crashes_the_parser(head, text):
    assert is_accepted_or_explained(config.parse, text, Path())
    assert is_accepted_or_explained(source_of, "", head + text)
