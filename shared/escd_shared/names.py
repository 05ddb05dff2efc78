"""What a stream may be called."""

import re

from escd_shared.errors import InputError, excerpt

_STREAM_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}")


def checked_stream_name(name: str) -> str:
    if not _STREAM_NAME.fullmatch(name):
        raise InputError(
            f"{excerpt(name)} is no stream name: use 1 to 100 letters, digits, '.', '_' or '-', "
            "starting with a letter or digit"
        )
    return name
