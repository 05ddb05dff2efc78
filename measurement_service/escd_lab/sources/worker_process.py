"""The child's side of `workers`: answer calls from standard input until it closes."""

import ctypes
import os
import pickle
import signal
import struct
import sys

from escd_shared.errors import EscdError

LENGTH = struct.Struct("<Q")

_PR_SET_PDEATHSIG = 1


def main() -> None:
    if sys.platform == "linux":
        # A killed lab must leave nothing behind that still simulates, or submits a job.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a library's print must not land among the replies
    while header := requests.read(LENGTH.size):
        reply = _answer(requests.read(LENGTH.unpack(header)[0]))
        replies.write(LENGTH.pack(len(reply)) + reply)
        replies.flush()


def _answer(request: bytes) -> bytes:
    """The result; or an `EscdError`; or the `OSError` that kept the call from beginning."""
    try:
        try:
            function, arguments = pickle.loads(request)
        except OSError as error:  # this imports Qiskit, which fails on a full disk
            return pickle.dumps(error)
        return pickle.dumps(function(*arguments))
    except EscdError as error:
        return pickle.dumps(error)
    except Exception as error:
        return pickle.dumps(EscdError(f"{type(error).__name__}: {error}"))


if __name__ == "__main__":
    main()
