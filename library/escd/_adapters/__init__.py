"""One module for each outside library's objects. They go by class names, so a library
is needed only by those who pass its objects.
"""

_LIBRARIES = (
    "cirq",
    "mitiq",
    "openfermion",
    "pandas",
    "pennylane",
    "povm_toolbox",
    "qiskit",
    "stim",
)


def library_of(value: object) -> str | None:
    """The library that defines the value's class, or a class that it extends."""
    roots = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return next((root for root in roots if root in _LIBRARIES), None)


def class_names(value: object) -> set[str]:
    return {kind.__name__ for kind in type(value).__mro__}


def type_name(value: object) -> str:
    root = type(value).__module__.partition(".")[0]
    return type(value).__name__ if root == "builtins" else f"{root}.{type(value).__name__}"
