"""YAML as plain data, with JSON's idea of what is a number or a truth value.

PyYAML's loaders follow YAML 1.1, in which `1e-6` is text, `NO` is false and `010` is eight, and
they let a later key replace an earlier one. So only its parser is used.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from escd_shared.errors import InputError, excerpt

MAX_DEPTH = 64
MAX_ALIASED_SIZE = 2_000_000
"""The most values and characters that aliases may add to a document."""

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]*(_[0-9]+)*)")
_FLOAT = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)
# `yaml.dump` marks the tuples and complex numbers of `SparsePauliOp.to_list()` with the last two.
_TAGS = {
    f"tag:yaml.org,2002:{name}"
    for name in ("str", "int", "float", "seq", "map", "python/tuple", "python/complex")
}


def parse(text: str) -> object:
    try:
        return _Builder(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        reason = f"not valid YAML: {error.problem}"
        if re.match(r" *\t", "".join(text.split("\n")[line : line + 1])):
            reason += "; indent with spaces, not tabs"
        raise InputError(reason, f"line {line + 1}") from None
    except yaml.reader.ReaderError as error:
        line = text.partition(chr(max(error.character, 0)))[0].count("\n")
        raise InputError(f"not valid YAML: {error.reason}", f"line {line + 1}") from None


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[object, int]] = {}
        self._size = self._aliased_size = 0

    def document(self) -> object:
        document = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 0)
                if document is not None and value is not None:
                    raise _at(event, "a second document starts here; keep one in a file")
                document = document if value is None else value
        return document

    def _value(self, event: Any, depth: int) -> object:
        if depth > MAX_DEPTH:
            raise _at(event, "values are nested too deeply")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if event.tag is not None and event.tag not in _TAGS:
            raise _at(event, f"the tag {excerpt(event.tag)} is not allowed; write plain values")
        before = self._size
        self._size += 1
        value: object
        if isinstance(event, yaml.ScalarEvent):
            self._size += len(event.value)
            numeric = (event.tag or "").endswith(("int", "float"))
            value = _scalar(event.value) if event.implicit[0] or numeric else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._members()]
        else:
            value = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._size - before
        return value

    def _members(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, object]:
        mapping: dict[str, object] = {}
        for key in self._members():
            if not isinstance(key, yaml.ScalarEvent):
                raise _at(key, "a key must be a plain name")
            if key.value in mapping:
                raise _at(key, f"the key {excerpt(key.value)} is given twice")
            value = mapping[key.value] = self._value(next(self._events), depth + 1)
            if key.value == "<<":
                parts = mapping["<<"] = value if isinstance(value, list) else [value]
                if not all(isinstance(part, dict) for part in parts):
                    raise _at(key, "only mappings can be merged with <<")
        merged: Any = mapping.pop("<<", [])
        return {name: value for part in [*merged[::-1], mapping] for name, value in part.items()}

    def _alias(self, event: Any) -> object:
        if event.anchor not in self._anchors:
            raise _at(event, f"the alias {excerpt(event.anchor)} names no earlier value")
        value, size = self._anchors[event.anchor]
        self._size += size
        self._aliased_size += size
        if self._aliased_size > MAX_ALIASED_SIZE:
            raise _at(event, "aliases make the document too large; write the values out")
        return value


def _scalar(text: str) -> object:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    return float(text) if _FLOAT.fullmatch(text) else text


def _at(event: Any, reason: str) -> InputError:
    return InputError(reason, f"line {event.start_mark.line + 1}")
