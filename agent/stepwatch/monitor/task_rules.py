"""The events of a robot that repeats a task: a run starts, passes its phases, and ends one way or another."""

from stepwatch.arrays import Floats
from stepwatch.manifest import Manifest
from stepwatch.monitor.rules import Rules, Thresholds
from stepwatch.monitor.track import Track

# After the first four come three chances from 0 to 1, and whether any joint has just left its deadband.
SIGNALS = (
    "progress",
    "remaining",
    "remaining_low",
    "remaining_high",
    "working",
    "finishing",
    "astray",
    "moved",
)

REST_STEPS = 10  # an arm that is still for this long is at rest, and the tracker holds its state
ON_DELAY_STEPS = 3
DITHERING_STALLS = 3  # an arm that moves but gets nowhere is given this many times as long as a still one

# Chances:
WORKING, FINISHING, ASTRAY = 0.6, 0.5, 0.8

# As shares of a run:
EARLIEST_START, LATEST_START = 0.03, 0.8
SETBACK = 0.1  # progress holds its ground until the estimate has fallen this far behind it
HEADWAY = 0.02
NEARLY_DONE, BARELY_BEGUN = 0.88, 0.08


class TaskTrack(Track, gc=False):
    """A run is under way while `phase` is set."""

    pending: int = 0  # steps for which the estimates have called for a start, or for giving up
    still: int = 0  # steps since a joint last moved
    mark: float = 0.0  # progress when it last made headway
    marked: int = 0  # and the run's age then
    done: bool = False  # the last run was completed, and the next has not begun


class TaskRules(Rules[TaskTrack]):
    track_type = TaskTrack

    def __init__(self, manifest: Manifest, thresholds: Thresholds) -> None:
        super().__init__(manifest, thresholds)
        stall = thresholds.stalled or manifest.stall or manifest.typical_run
        self._stall_steps = max(ON_DELAY_STEPS, stall / manifest.period)
        self._dithering_steps = max(
            DITHERING_STALLS * self._stall_steps, manifest.typical_run / manifest.period / 2
        )

    def step(self, track: TaskTrack, estimates: list[float], drift: Floats) -> bool:
        progress, remaining, low, high, working, finishing, astray, moved = estimates
        if moved and working > WORKING and progress < LATEST_START:
            track.done = False
        if not track.done:
            track.remaining = remaining
            track.remaining_low, track.remaining_high = min(low, remaining), max(high, remaining)
        track.still = 0 if moved else track.still + 1
        if track.phase is None:
            return self._wait(track, progress, working)
        if progress > track.progress:
            track.progress = progress
        elif progress < track.progress - SETBACK:
            track.progress = round(progress + SETBACK, 5)
        at_rest = track.still >= REST_STEPS
        track.pending = track.pending + 1 if astray > ASTRAY else 0
        if finishing > FINISHING or (at_rest and progress > NEARLY_DONE and astray < 0.5):
            self._end(track, completed=True)
        elif track.pending >= ON_DELAY_STEPS or (at_rest and astray > 0.5):
            self._end(track, completed=False)
        else:
            self.announce_phases(track)
            self._watch_for_stall(track)
        return at_rest and track.phase is None

    def _wait(self, track: TaskTrack, progress: float, working: float) -> bool:
        begun = working > WORKING and progress < LATEST_START
        track.idle = True
        if track.done:
            self._show_done(track)
        else:
            track.progress = progress if begun and track.still < REST_STEPS else 0.0
        if not begun or progress < EARLIEST_START:
            track.pending = 0
        elif not track.still:
            track.pending += 1
        if track.pending >= ON_DELAY_STEPS:
            track.idle, track.pending, track.age = False, 0, ON_DELAY_STEPS
            track.mark, track.marked = progress, track.age
            track.emit("started", progress=progress)
            self.announce_phases(track)
        # Each rest between runs wipes the slate, so the thousandth run is tracked as well as the first.
        return track.still == REST_STEPS

    def _end(self, track: TaskTrack, completed: bool) -> None:
        track.clear_alarm("stalled")
        duration = round(track.age * self.manifest.period, 3)
        if completed:
            track.progress = 1.0
            self.announce_phases(track)
            track.emit("completed", progress=1.0, duration=duration)
        else:
            track.emit("abandoned", progress=track.mark, duration=duration)
        kept = track.still, track.alarms, track.remaining, track.remaining_low, track.remaining_high
        track.next_run()
        track.still, track.alarms, track.remaining, track.remaining_low, track.remaining_high = kept
        track.idle, track.done = True, completed
        if completed:
            self._show_done(track)

    def _show_done(self, track: TaskTrack) -> None:
        """The last of the motion may follow `completed`, so the interval closes only once the arm rests."""
        track.progress, track.remaining, track.remaining_low = 1.0, 0.0, 0.0
        if track.still >= REST_STEPS or track.remaining_high is None:
            track.remaining_high = 0.0

    def _watch_for_stall(self, track: TaskTrack) -> None:
        """Only headway clears the alarm, so a twitch of a stuck arm cannot make it chatter."""
        if track.progress >= track.mark + HEADWAY:
            track.mark, track.marked = track.progress, track.age
            if track.alarms and not track.still:
                track.clear_alarm("stalled")
        if track.still >= self._stall_steps or track.age - track.marked >= self._dithering_steps:
            track.raise_alarm("stalled", progress=track.progress)
