"""Service logs: one line an event on standard error, as text or JSON.

Pass an event's facts as `extra={...}`; they become fields of the line.
"""

import json
import logging
from datetime import UTC, datetime
from typing import Literal

from escd_shared.text import one_line

LogFormat = Literal["text", "json"]

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
# These log URLs and request bodies, which may hold secrets, or are merely noisy.
_QUIET = ("alembic", "httpcore", "httpx", "qiskit", "qiskit_aer", "qiskit_ibm_runtime", "uvicorn")


class _Formatter(logging.Formatter):
    def __init__(self, service: str, style: LogFormat) -> None:
        super().__init__()
        self._service = service
        self._as_json = style == "json"

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, event = record.levelname.lower(), record.getMessage()
        facts = {key: value for key, value in vars(record).items() if key not in _BUILT_IN}
        if record.exc_info:
            facts["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            head = {"time": time, "level": level, "service": self._service, "event": event}
            return json.dumps(head | facts, default=str)
        # Quoting keeps a user's text from forging a line.
        fields = (
            f"{key}={json.dumps(value, default=str, ensure_ascii=False)}"
            for key, value in facts.items()
        )
        return one_line(" ".join([time, level, f"{self._service}:", event, *fields]))


def configure(service: str, style: LogFormat) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(service, style))
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
    logging.raiseExceptions = False  # a full disk must not turn each event into a traceback
    for name in _QUIET:
        logging.getLogger(name).setLevel(logging.WARNING)
