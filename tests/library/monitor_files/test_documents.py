import json

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from escd._monitor_files import json_document, yaml_document
from escd._monitor_files.observable_files import read_monitor, read_observables
from escd_shared.errors import InputError
from tests.library.samples import put

MONITOR = {"observables": [{"name": "a // #é", "pauli": "Y", "min": -0.5}], "alpha": 1e-6}
TEXTS = {
    "json": """// the fridge
{"observables": [ /* one, so far */
  {"name": "a // #é", "pauli": "Y",\xa0"min": -0.5,},
], "alpha": 1e-6}
""",
    "yaml": """# the fridge
observables:
  - {name: "a // #é", pauli: Y, min: -.5}
alpha: 1e-6
""",
    "toml": """# the fridge
alpha = 1e-6
[[observables]]
name = "a // #é"
pauli = "Y"
min = -0.5
""",
}


@pytest.mark.parametrize("language", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_each_language_by_ending_or_content(tmp_path, language, encoding):
    content = TEXTS[language].replace("\n", "\r\n").encode(encoding)
    for name in (f"m.{language}", f"M.{language.upper()}", "monitor.txt"):
        assert read_monitor(put(tmp_path, content, name)) == MONITOR


@pytest.mark.parametrize("language", TEXTS)
def test_no_break_spaces_from_a_web_page(tmp_path, language):
    document = read_monitor(put(tmp_path, TEXTS[language].replace(" ", "\xa0")))
    assert document == json.loads(json.dumps(MONITOR).replace("a // ", "a\xa0//\xa0"))


def test_yaml_labels_stay_text():
    labels = ["Y", "N", "NO", "ON", "off", "yes", "010", "1:30", "2026-01-02", "+XX", "0.5+0.5j"]
    assert yaml_document.parse(f"[{', '.join(labels)}, '1', !!str 2]") == [*labels, "1", "2"]
    numbers = yaml_document.parse("[1e-6, 1E3, -2, 1_000, 2., ~]")
    assert repr(numbers) == "[1e-06, 1000.0, -2, 1000, 2.0, None]"


def test_yaml_keys_and_times_stay_text_also_within_braces():
    found = yaml_document.parse("{0: 1, null: 2, start: 2026-03-01T08:00:00Z}\n---\n")
    assert found == {"0": 1, "null": 2, "start": "2026-03-01T08:00:00Z"}


def test_yaml_may_have_tabs_after_the_indent_and_any_version():
    text = "%YAML 1.1\n---\na:\tNO\t# note\n\t\nb: [+__,\n\t1e-6]\t\n"
    assert yaml_document.parse(text) == {"a": "NO", "b": ["+__", 1e-6]}


def test_yaml_anchors_merges_and_dumped_tuples():
    text = "- &a {min: 0, max: 1}\n- {max: 2, <<: *a}\n- *a"
    assert yaml_document.parse(text) == yaml.safe_load(text)
    assert yaml_document.parse(yaml.dump([("XZ", 1 + 2j)])) == [["XZ", "1.0+2.0j"]]


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("m.json", '{"a": {"b": 1},\n"b": 2,\n"\\u0061": 3}', "line 3: the key 'a' is given twice"),
        ("m.yaml", "a: {b: 1}\nb: 2\na: 3", "line 3: the key 'a' is given twice"),
        ("m.yaml", "- &a {b: 1}\n- {c: 1, <<: *a, c: 2}", "line 2: the key 'c' is given twice"),
        ("m.yaml", "a: *b", "line 1: not valid YAML"),
        ("m.toml", "a = 1\nb = 2\na = 3\n", "line 3: not valid TOML: a key is given twice"),
        ("m.json", '{"a": 1\n"b": 2}', "line 2, column 1: not valid JSON"),
        ("m.json", "{\n“a”: 1}", "straight double quotes"),
        ("m.json", '{"a": [1,,]}', "not valid JSON"),
        ("m.toml", "a = “b”", "curly quotes"),
        ("m.yaml", "a:\n\tb: 1", "indent with spaces"),
        ("m.yaml", "a: 1\nb: \x01", "line 2: not valid YAML"),
        ("m.yaml", "a: 1\n---\nb: 2", "line 3: a second document"),
        ("m.yaml", "a: !!python/object/apply:os.getcwd []", "is not allowed"),
        ("m.yaml", "&a [*a]", "nested too deeply"),
        ("m.yaml", ALIASES, "too large"),
        ("m.yaml", "[" * 2000 + "]" * 2000, "nested too deeply"),
        ("m.json", "[" * 200_000, "nested too deeply"),
        ("m.toml", "a = " + "[" * 5000, "nested too deeply"),
        ("m.json", f"[{'1' * 5000}]", "too many digits"),
        ("m.json", " \n", "empty"),
        ("m.csv", "basis,bits\nX,0\n", "no JSON, YAML or TOML"),
    ],
    ids=lambda value: value[:16],
)
def test_faults_name_their_place_and_cause(tmp_path, name, text, cause):
    with pytest.raises(InputError) as caught:
        read_monitor(put(tmp_path, text, name))
    assert cause in str(caught.value)
    assert name in str(caught.value)


TRICKY = st.text('ab"\\/*#,:[]{} \n\xa0', max_size=8)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | TRICKY,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TRICKY, inner, max_size=3),
    max_leaves=8,
)


@given(VALUES)
def test_standard_documents_mean_what_they_always_did(value):
    assert json_document.parse(json.dumps(value, ensure_ascii=False, indent=1)) == value
    assert yaml_document.parse(yaml.safe_dump(value)) == value


def test_observables_come_bare_in_a_monitor_or_from_openfermion(tmp_path):
    listed = MONITOR["observables"]
    assert read_observables(put(tmp_path, json.dumps(listed))) == {"observables": listed}
    assert read_observables(put(tmp_path, TEXTS["toml"])) == MONITOR
    text = "0.5 [X0 Y1] +\n-1.0 []\n"
    operator = read_observables(put(tmp_path, text.encode("utf-16"), "h2.data"))
    assert operator == {"observables": [{"name": "h2", "openfermion": text}]}
