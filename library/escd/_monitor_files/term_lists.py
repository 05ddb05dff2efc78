"""A Pauli sum as other tools print or save it, and Huang's list of observables."""

import re
from typing import Any

from escd_shared.errors import InputError, excerpt

_REAL = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:e[-+]?[0-9]++)?+"
_NUMBER = rf"[-+]?{_REAL}j?|\( *[-+]?{_REAL}(?: *[-+] *{_REAL})?j? *\)"
_LABEL = r"(?:[IXYZ][0-9]++[ *@]*+)++|[IXYZ]++(?![a-z0-9])"
_GAP = r"[\s,;:\"']*+"
_LABEL_FIRST = re.compile(
    rf"{_GAP}(?P<label>{_LABEL}){_GAP}(?P<size>{_NUMBER})(?![ \t]*[*a-z]){_GAP}", re.I
)
_SIZE_FIRST = re.compile(
    rf"\s*+(?P<sign>[-+]?)\s*+(?P<size>{_NUMBER})?[ \t,;*\"']*+"
    rf"(?P<open>\()?(?P<label>{_LABEL})(?(open)\)){_GAP}",
    re.I,
)
_PENNYLANE_PAULI = re.compile(r"(?:qml\.)?(?:Pauli)?([XYZ])\((?:wires=)?\[?([0-9]+)\]?\)")
_PENNYLANE_IDENTITY = re.compile(r"(?:qml\.)?I(?:dentity)?\([^()]*\)(?: @ )?")
_HUANG_LINE = re.compile(rf"([0-9]+)((?:\s+[XYZ]\s+[0-9]+)+)(?:\s+({_REAL}))?", re.I)


def parse_text(text: str) -> list[dict[str, Any]] | None:
    """The observables, or None if the text is none of these."""
    if text.lstrip().startswith(("{", "[")):
        return None
    text = re.sub("#.*", "", text).replace("−", "-").replace("\xa0", " ").strip("\ufeff\x1a \t\n")
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    if len(lines) > 1 and lines[0][1].isdecimal() and _HUANG_LINE.fullmatch(lines[1][1]):
        return [_huang_observable(*line) for line in lines[1:]]
    if lines and all(re.fullmatch(_LABEL, line, re.I) for _, line in lines):
        return [{"pauli": line} for _, line in lines]
    text = _PENNYLANE_IDENTITY.sub(lambda found: "" if "@" in found[0] else "I", text)
    text = _PENNYLANE_PAULI.sub(r"\1\2", text).replace(" @ I", "")
    if text.startswith("(\n") and text.endswith(")"):
        text = text[1:-1]
    scans = [_scan(pattern, text) for pattern in (_LABEL_FIRST, _SIZE_FIRST)]
    terms, end = max(scans, key=lambda scan: scan[1])
    # With no coefficient at all, lines such as "- X0" are a YAML list.
    if not terms or (text.startswith("-") and all(size is None for _, size in terms)):
        return None
    if end < len(text):
        raise InputError(
            f"cannot read {excerpt(text[end:].strip())} as a term; write each as in 0.5 IXZ",
            f"term {len(terms) + 1}",
        )
    return [{"terms": [[label, size or 1] for label, size in terms]}]


def parse_document(document: object) -> list[dict[str, Any]] | None:
    """`SparsePauliOp.to_list()`, and the dict in which Qiskit once saved operators."""
    match document:
        case [[str(), _], *_]:
            return [{"terms": document}]
        case {"paulis": list(paulis), **others} if not others:
            return [{"terms": [_saved_term(each) for each in paulis]}]
    return None


def has_dense_label(observable: dict[str, Any]) -> bool:
    """Whether its meaning depends on the qubit order."""
    terms = observable.get("terms", [[observable.get("pauli")]])
    labels = (str(term[0]) for term in terms if isinstance(term, list) and term)
    return any(re.fullmatch("[-+]?[IXYZ_]{2,}", label.upper()) for label in labels)


def _scan(pattern: re.Pattern[str], text: str) -> tuple[list[list[Any]], int]:
    terms: list[list[Any]] = []
    end = 0
    while found := pattern.match(text, end):
        sign = found.groupdict().get("sign") or ""
        if terms and not (found["size"] or sign):
            break
        label = found["label"].replace("@", " ").strip(" *")
        terms.append([f"-{label}" if sign == "-" else label, found["size"]])
        end = found.end()
    return terms, end


def _huang_observable(number: int, line: str) -> dict[str, Any]:
    found = _HUANG_LINE.fullmatch(line)
    factors = re.findall(r"([XYZ])\s+([0-9]+)", found[2].upper()) if found else []
    if not found or found[1] != str(len(factors)):
        raise InputError(
            f"expected a count and that many Paulis, as in '2 X 0 Y 1', not {excerpt(line)}",
            f"line {number}",
        )
    label = " ".join(letter + qubit for letter, qubit in factors)
    return {"pauli": label} | ({"weight": float(found[3])} if found[3] else {})


def _saved_term(term: object) -> list[Any]:
    match term:
        case {"label": label, "coeff": {"real": real, **rest}} if set(rest) <= {"imag"}:
            return [label, [real, rest.get("imag", 0)]]
    raise InputError(f"{excerpt(term)} needs a label, and a coeff with real and imag", "paulis")
