"""Monitor files: JSON, YAML or TOML, as people save them."""

import re
import tomllib
from pathlib import Path

from escd._monitor_files import json_document, yaml_document
from escd_shared.errors import InputError

_FIRST_LINE = re.compile(r"^[^\S\n]*([^\s#].*)", re.MULTILINE)
# Text copied from a page is spaced and indented with these. In quotes or between words they stay.
_STRAY_NO_BREAK_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'|(?<=\w)\xa0(?=\w))|\xa0""")
_TOML_START = re.compile(r"""\[\[?\s*[A-Za-z_][\w. -]*\]|["']?[\w.-]+["']?\s*=""")


def parse_document(text: str, path: Path) -> object:
    """A YAML or TOML file ending decides the language; otherwise the first line does."""
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\xa0" in text:
        text = _STRAY_NO_BREAK_SPACE.sub(lambda found: found[1] or " ", text)
    found = _FIRST_LINE.search(text)
    if found is None:
        raise InputError(f"{path} is empty")
    ending, first = path.suffix.lower(), found[1]
    try:
        if ending in (".yaml", ".yml"):
            return yaml_document.parse(text)
        if ending == ".toml" or _TOML_START.match(first):
            return _parse_toml(text)
        if first.startswith(("{", "[", "//", "/*")):
            return json_document.parse(text)
        document = yaml_document.parse(text)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError:
        raise InputError(f"{path} holds a number with too many digits") from None
    if not isinstance(document, dict | list):
        raise InputError(f"{path} holds no JSON, YAML or TOML object")
    return document


def _parse_toml(text: str) -> object:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        reason, _, place = str(error).rpartition(" (at ")
        line = int(found[1]) if (found := re.match(r"line (\d+)", place)) else text.count("\n") + 1
        reason = reason.replace("Cannot overwrite a value", "a key is given twice")
        if re.search("[“”‘’]", text.split("\n")[line - 1]):
            reason += '; replace the curly quotes with "'
        raise InputError(f"not valid TOML: {reason}", f"line {line}") from None
