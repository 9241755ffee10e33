"""Says where a seconds clock may not be the time that a user has in mind."""

from stepwatch.model.manifest import Manifest
from stepwatch.monitor.clock import LONGEST_BRIDGE_STEPS
from stepwatch.recordings.recording import Recording
from stepwatch.values.words import duration
from stepwatch_training.data.timebase import intervals_of

MUCH_SILENCE = 0.1  # of the recorded time


def time_notices(recording: Recording, manifest: Manifest) -> list[str]:
    if manifest.clock == "counter":
        return []
    found = []
    if (
        recording.time_column
        and not recording.dated
        and (manifest.kind == "wear" or manifest.sample_period >= 1)
    ):
        found.append(
            f"The plain numbers in {recording.time_column!r} are taken as seconds, here and live. If they "
            "are not, convert them, or count rows with --clock counter."
        )
    intervals = intervals_of(recording.runs)
    longest = LONGEST_BRIDGE_STEPS * manifest.period
    silent = intervals[intervals > longest].sum() / intervals.sum()
    if silent > MUCH_SILENCE:
        found.append(
            f"{silent:.0%} of the recorded time lies in gaps of over {duration(longest, 'seconds')}. "
            "They count as time switched off, so `remaining` is running time, not calendar time."
        )
    return found
