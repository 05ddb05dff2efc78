"""YAML 1.2 as plain data."""

import re
import warnings

from ruamel.yaml import YAML, MappingNode, Node, ScalarNode
from ruamel.yaml.error import MarkedYAMLError, YAMLWarning
from ruamel.yaml.reader import ReaderError

from escd_shared.errors import InputError, excerpt

MAX_ALIASED_SIZE = 2_000_000
"""The most values and characters that aliases may add to a document."""

_TAG = "tag:yaml.org,2002:"
# `yaml.dump` marks the tuples and complex numbers of `SparsePauliOp.to_list()` with Python's tags.
_READ_AS = {"python/tuple": "seq", "python/complex": "str", "timestamp": "str", "value": "str"}
_PLAIN = {"str", "int", "float", "bool", "null", "seq", "map"}
_NO_NUMBER = re.compile(r"[-+]?(0[^.eE]|\.?_)")
"""Such as the bits 010, and Stim's +__."""


def parse(text: str) -> object:
    loader = YAML(typ="safe", pure=True)  # Its C parser refuses a time within braces.
    # Its Python one refuses tabs after the indent. With the directive for 1.1, NO would be false.
    text = re.sub(r"\S.*", lambda line: line[0].replace("\t", " "), text)
    text = re.sub(r"(?m)^(%YAML.*|[ \t]+)$", "", text)
    try:
        with warnings.catch_warnings(action="ignore", category=YAMLWarning):
            roots = [root for root in loader.compose_all(text) if root.tag != f"{_TAG}null"]
        if len(roots) > 1:
            raise _at(roots[1], "a second document starts here; keep one in a file")
        if roots and _checked_size(roots[0], {}) > 2 * len(text) + MAX_ALIASED_SIZE:
            raise _at(roots[0], "aliases make the document too large; write the values out")
        return loader.constructor.construct_document(roots[0]) if roots else None
    except MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        cure = "; indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
        raise InputError(f"not valid YAML: {error.problem}{cure}", f"line {line + 1}") from None
    except ReaderError as error:
        line = text.count("\n", 0, error.position)
        raise InputError(f"not valid YAML: {error.reason}", f"line {line + 1}") from None


def _checked_size(node: Node, known: dict[int, int]) -> int:
    """With its aliases written out. Keys, dates and labels such as 010 are marked as text."""
    if id(node) not in known:
        kind = str(node.tag).removeprefix(_TAG)
        if (kind := _READ_AS.get(kind, kind)) not in _PLAIN:
            raise _at(node, f"the tag {excerpt(node.tag)} is not allowed; write plain values")
        if isinstance(node, ScalarNode):
            node.tag = _TAG + ("str" if _NO_NUMBER.match(node.value) else kind)
            return 1 + len(node.value)
        node.tag, members = _TAG + kind, node.value
        if isinstance(node, MappingNode):
            _check_keys(node)
            members = [value for _, value in members]
        known[id(node)] = 1 + sum(_checked_size(member, known) for member in members)
    return known[id(node)]


def _check_keys(mapping: MappingNode) -> None:
    """The loader's own check passes over a mapping that merges another."""
    names = set()
    for key, _ in mapping.value:
        if not isinstance(key, ScalarNode):
            raise _at(key, "a key must be a plain name")
        if key.value in names:
            raise _at(key, f"the key {excerpt(key.value)} is given twice")
        names.add(key.value)
        key.tag = _TAG + ("merge" if key.value == "<<" else "str")


def _at(node: Node, reason: str) -> InputError:
    return InputError(reason, f"line {node.start_mark.line + 1}")
