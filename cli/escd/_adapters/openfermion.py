"""Telling a printed OpenFermion operator from other text."""

import re

_START = re.compile(
    r"\s*+(#[^\n]*+\s*+)*+"
    r"(\w+Operator:|\(?[-+]?\.?[0-9][-+0-9.ej ]*+\)?[ \t]*+\[|\[[XYZ][0-9])",
    re.IGNORECASE,
)


def is_operator_text(text: str) -> bool:
    return _START.match(text) is not None
