"""Turns the messages that devices send into samples in time order. Nothing here does any I/O."""

from stepwatch.payloads.batch import Batch
from stepwatch.payloads.intake import Intake
from stepwatch.payloads.rejects import Reject, Rejects
from stepwatch.payloads.settings import Channel, Input

__all__ = ["Batch", "Channel", "Input", "Intake", "Reject", "Rejects"]
