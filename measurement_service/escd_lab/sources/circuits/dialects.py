"""Gates that other tools write without defining them, in terms that both OpenQASMs have."""

import re

_ZZ = "cx a, b; rz(t) b; cx a, b;"
_XX = f"h a; h b; {_ZZ} h a; h b;"
_YY = f"s a; s b; {_XX} sdg a; sdg b;"
_XY = f"{_XX} {_YY}".replace("(t)", "(-t / 2)")
_PHASE = "cp(t) a, b;"

_DEFINITIONS = {
    # Cirq, then pytket
    "sxdg a": "h a; sdg a; h a;",
    "rxxyyzz(u, v, t) a, b": f"{_XX.replace('(t)', '(u)')} {_YY.replace('(t)', '(v)')} {_ZZ}",
    # Braket
    "i a": "id a;",
    "si a": "sdg a;",
    "ti a": "tdg a;",
    "v a": "sx a;",
    "vi a": "h a; sdg a; h a;",
    "phaseshift(t) a": "p(t) a;",
    "prx(t, f) a": "rz(-f) a; rx(t) a; rz(f) a;",
    "gpi(f) a": "rz(-f) a; x a; rz(f) a;",
    "gpi2(f) a": "rz(-f) a; rx(pi / 2) a; rz(f) a;",
    "cnot a, b": "cx a, b;",
    "ccnot a, b, c": "ccx a, b, c;",
    "cv a, b": "h b; cp(pi / 2) a, b; h b;",
    "ecr a, b": "s a; rx(pi / 2) b; cx a, b; x a;",
    "iswap a, b": "s a; s b; cz a, b; swap a, b;",
    "pswap(t) a, b": "cx a, b; p(t) b; cx a, b; swap a, b;",
    "xx(t) a, b": _XX,
    "yy(t) a, b": _YY,
    "zz(t) a, b": _ZZ,
    "xy(t) a, b": _XY,
    "ms(f, g, t) a, b": f"rz(-f) a; rz(-g) b; {_XX} rz(f) a; rz(g) b;",
    "cphaseshift(t) a, b": _PHASE,
    "cphaseshift00(t) a, b": f"x a; x b; {_PHASE} x a; x b;",
    "cphaseshift01(t) a, b": f"x a; {_PHASE} x a;",
    "cphaseshift10(t) a, b": f"x b; {_PHASE} x b;",
}
_GATES = {
    re.split("[ (]", key)[0]: f"gate {key} {{ {body} }}" for key, body in _DEFINITIONS.items()
}
_STANDARD = {
    *("x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "rx", "ry", "rz", "p", "id"),
    *("cx", "cy", "cz", "swap", "ccx", "cswap"),
}
# Qiskit reads no name that starts with a capital in OpenQASM 2.
_QUANTINUUM = {"U1q": "prx", "Rz": "rz", "RZZ": "rzz", "ZZ": "rzz(pi / 2)", "Rxxyyzz": "rxxyyzz"}
_QUANTINUUM_GATE = re.compile(rf"\b({'|'.join(_QUANTINUUM)})\b(?:\s*\(\s*\))?")
_BRAKET_PRAGMA = re.compile(r"^[ \t]*#?pragma\s+braket\s+(verbatim|result)\b.*", re.MULTILINE)


def without_vendor_syntax(code: str) -> str:
    """Line numbers stay as they are. Pragmas that would change the state are left to be refused."""
    code, found = re.subn(r'"hqslib1(_dev)?\.inc"', '"qelib1.inc"', code)
    if found:
        code = _QUANTINUUM_GATE.sub(lambda name: _QUANTINUUM[name[1]], code)
    return _BRAKET_PRAGMA.sub("", code)


def with_definitions(code: str, undefined: set[str], version: int) -> str:
    """Define those of the gates that are known here, on the line of the standard include."""
    gates = _GATES if version == 3 else _GATES | {"delay": "opaque delay(t) a;"}
    added = " ".join(gates[name] for name in sorted(undefined & gates.keys()))
    place = re.search(r'include\s*"(stdgates|qelib1)\.inc"\s*;', code)
    if place is None and version == 3 and (added or undefined & _STANDARD):
        place = re.match(r"(\s*OPENQASM[^;]*;)?", code)
        added = f'include "stdgates.inc"; {added}'
    return code if place is None else code[: place.end()] + added + code[place.end() :]
