"""What a stream's description says about its source."""

from dataclasses import dataclass

from escd_shared.stubs import archive_pb2 as pb


@dataclass
class Status:
    """Kept in memory, so that a source can report a full disk."""

    state: pb.StreamState.ValueType = pb.STREAM_STATE_RUNNING
    detail: str = ""
    rate: float = 0
    stall_after: float = 0
