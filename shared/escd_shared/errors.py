"""The errors that users can act on. The command line prints them without a traceback."""

import reprlib


class EscdError(Exception):
    """A failure whose message names the cause and, where there is one, the cure."""

    exit_code = 1


class InputError(EscdError, ValueError):
    """Something the user supplied is wrong. `field` is its path, such as `streams[0].rate`."""

    exit_code = 2

    def __init__(self, reason: str, field: str = "") -> None:
        super().__init__(f"{field}: {reason}" if field else reason)
        self.reason = reason
        self.field = field

    def within(self, parent: str) -> "InputError":
        """The same error, seen from the object that holds the faulty one."""
        joint = "." if self.field and not self.field.startswith("[") else ""
        return InputError(self.reason, f"{parent}{joint}{self.field}")


def excerpt(value: object, limit: int = 60) -> str:
    """Quote a user's value in a message, at a bounded length and with no control characters."""
    text = repr(value[: limit + 1]) if isinstance(value, str) else reprlib.repr(value)
    return text if len(text) <= limit else text[:limit] + "..."
