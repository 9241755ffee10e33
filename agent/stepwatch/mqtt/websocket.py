"""Mends how paho answers a WebSocket's ping. It reaches into paho, whose versions are bounded for that."""

from typing import Any

FIRST_CONTROL_OPCODE = 0x8


def mend_control_frames(stream: Any) -> None:
    """paho sends a pong unmasked, and even in the middle of another frame. A strict server hangs up."""
    create = stream._create_frame

    def create_masked(opcode: int, data: bytearray, _masking: int = 1) -> bytearray:
        frame: bytearray = create(opcode, bytearray(data), 1)
        if opcode >= FIRST_CONTROL_OPCODE and stream._sendbuffer:
            stream._sendbuffer.extend(frame)
            return bytearray()
        return frame

    stream._create_frame = create_masked
