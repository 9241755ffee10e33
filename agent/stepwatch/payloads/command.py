"""The one command that a unit takes."""

from typing import Annotated, Literal

import msgspec

MAX_COMMAND_BYTES = 1024


class Command(msgspec.Struct):
    """A message on a unit's command topic."""

    action: Annotated[Literal["reset"], msgspec.Meta(description="End the run, and begin a new one.")]


def fault_in_command(payload: bytes, retained: bool) -> str | None:
    """Why a message on a command topic must not be obeyed, or None if it is a reset."""
    if retained:
        return "a retained command would act at each start. Send it unretained."
    try:
        msgspec.json.decode(payload[:MAX_COMMAND_BYTES], type=Command)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return 'the only command is {"action": "reset"}.'
    return None
