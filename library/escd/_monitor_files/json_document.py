"""JSON, with the comments and trailing commas that editors allow, and no key given twice."""

import json
import re

from escd_shared.errors import InputError, excerpt

_COMMENT = r"(?://|#)[^\n]*+|/\*.*?(?:\*/|\Z)"
_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_BLANKS = re.compile(rf"({_STRING})|{_COMMENT}|[^\S \t\n]|[\u200b\ufeff]", re.DOTALL)
_STRUCTURE = re.compile(rf"({_STRING})(\s*+:)?|[{{}}]|,(?=\s*+[\]}}])")


def parse(text: str) -> object:
    # Blanking keeps every character in its place, and so keeps line numbers true.
    text = _BLANKS.sub(lambda found: found[1] or re.sub(r"[^\n]", " ", found[0]), text)
    text = _STRUCTURE.sub(lambda found: " " if found[0] == "," else found[0], text)
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        reason = error.msg.removesuffix(" at").removesuffix(" starting")
        if text[error.pos : error.pos + 1] in tuple("'“”‘’„"):
            reason = f'use straight double quotes ("), not {text[error.pos]}'
        raise InputError(
            f"not valid JSON: {reason}", f"line {error.lineno}, column {error.colno}"
        ) from None
    _refuse_repeated_keys(text)
    return document


def _refuse_repeated_keys(text: str) -> None:
    objects: list[set[str]] = []
    for found in _STRUCTURE.finditer(text):
        if found[0] == "{":
            objects.append(set())
        elif found[0] == "}":
            objects.pop()
        elif found[2]:
            key = json.loads(found[1])
            if key in objects[-1]:
                line = text.count("\n", 0, found.start()) + 1
                raise InputError(f"the key {excerpt(key)} is given twice", f"line {line}")
            objects[-1].add(key)
