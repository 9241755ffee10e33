"""The events of a robot that repeats a task: a run starts, passes its phases, and ends one way or another."""

from stepwatch.arrays import Floats
from stepwatch.model.manifest import Manifest
from stepwatch.monitor.rules import Rules, Thresholds
from stepwatch.monitor.unit_state import Track

# After the first four come three chances from 0 to 1. Then, as 0 or 1: a joint has just left its deadband;
# the arm is back at the pose from which it set out.
SIGNALS = (
    "progress",
    "remaining",
    "remaining_low",
    "remaining_high",
    "working",
    "finishing",
    "astray",
    "moved",
    "home",
)

REST_STEPS = 10  # an arm that is still for this long is at rest, and the tracker holds its state
ON_DELAY_STEPS = 3
DITHERING_STALLS = 3  # an arm that moves but gets nowhere is given this many times as long as a still one
FASTEST = 3  # times the typical pace: a run that seems faster was only a likeness of the task's end

# As chances:
LIKELY = 0.5
FINISHING = 0.3  # low, because a recording may end with the motion and give no second chance
# Against `astray`, as a retreat can look like the end. A briefly trained tracker never reaches much more.
FINISHING_ODDS = 8
USUAL_ASTRAY = 0.25  # doubt grows while `astray` is above this, and fades while it is below

# As shares of a run:
EARLIEST_START, LATEST_START = 0.03, 0.75
LATEST_RESTART = 0.25  # after `completed`, so that what is left of the motion is not taken for another run
SHORTEST_RUN = 0.15
SETBACK = 0.15  # progress holds its ground until the estimate has fallen this far behind it
HEADWAY = 0.02
NEARLY_DONE = 0.85
START = 0.1
TOO_DOUBTFUL, MOST_DOUBT = 0.07, 0.15


class TaskTrack(Track, gc=False):
    """A run is under way while `phase` is set."""

    pending: int = 0  # steps for which the estimates have called for a start, or for giving up
    still: int = 0  # steps since a joint last moved
    doubt: float = 0.0  # how much recent movement was not the task
    mark: float = 0.0  # progress when it last made headway
    marked: int = 0  # and the run's age then
    furthest: float = 0.0
    shortest: float = 0.0  # the fewest steps in which this run could be completed
    done: bool = False  # the last run was completed, and the next has not begun


class TaskRules(Rules[TaskTrack]):
    track_type = TaskTrack

    def __init__(self, manifest: Manifest, thresholds: Thresholds) -> None:
        super().__init__(manifest, thresholds)
        self._typical_steps = manifest.typical_run / manifest.period
        stall = stall_level(manifest, thresholds)
        self._stall_steps = stall / manifest.period
        # Longer than any wait that belongs to the task, such as that for a gripper to open.
        self._settled_steps = min(self._stall_steps, (manifest.stalled or stall) / manifest.period)
        self._dithering_steps = max(DITHERING_STALLS * self._stall_steps, self._typical_steps / 2)

    def step(self, track: TaskTrack, estimates: list[float], drift: Floats) -> bool:
        progress, remaining, low, high, working, finishing, astray, moved, home = estimates
        begun = working > LIKELY and progress < (LATEST_RESTART if track.done else LATEST_START)
        if moved:
            doubt = track.doubt + (astray - USUAL_ASTRAY) / self._typical_steps
            track.still, track.doubt = 0, min(max(doubt, 0.0), MOST_DOUBT)
            track.done = track.done and not begun
        else:
            track.still += 1
        if not track.done:
            track.remaining = remaining
            track.remaining_low, track.remaining_high = min(low, remaining), max(high, remaining)
        if track.phase is None:
            self._wait(track, progress, begun)
            rested = track.still == REST_STEPS
        else:
            self._follow(track, progress, finishing, astray, bool(home))
            rested = track.still >= REST_STEPS
        # Each rest between runs wipes the slate, so the thousandth is tracked like the first.
        return rested and track.phase is None

    def resume(self, track: TaskTrack) -> None:
        """Headway could not be seen meanwhile, so that time does not count towards a stall."""
        super().resume(track)
        track.marked = track.age

    def _wait(self, track: TaskTrack, progress: float, begun: bool) -> None:
        track.idle = True
        if track.done:
            self._show_done(track)
        else:
            track.progress = progress if begun and track.still < REST_STEPS else 0.0
        if not begun or progress < EARLIEST_START or (progress > 2 * START and track.doubt > TOO_DOUBTFUL):
            track.pending = 0
        elif not track.still:
            track.pending += 1
        if track.pending >= ON_DELAY_STEPS:
            track.idle, track.pending, track.age = False, 0, ON_DELAY_STEPS
            track.mark, track.marked = progress, track.age
            track.shortest = max(SHORTEST_RUN, (1 - progress) / FASTEST) * self._typical_steps
            if progress <= 2 * START:
                track.doubt = 0.0
            track.emit("started", progress=progress)
            self.announce_phases(track)

    def _follow(self, track: TaskTrack, progress: float, finishing: float, astray: float, home: bool) -> None:
        if progress > track.progress:
            track.progress, track.furthest = progress, max(progress, track.furthest)
        elif progress < track.progress - SETBACK:
            track.progress = round(progress + SETBACK, 5)
        at_rest, doubtful = track.still >= REST_STEPS, track.doubt > TOO_DOUBTFUL
        ending = finishing > max(FINISHING, FINISHING_ODDS * astray) or track.still >= self._settled_steps
        at_the_end = ending and progress > NEARLY_DONE
        back_at_the_start = progress < START and (astray > LIKELY or track.furthest > progress + 2 * SETBACK)
        given_up = home or (doubtful and at_the_end) or (astray > LIKELY and track.doubt > TOO_DOUBTFUL / 2)
        track.pending = track.pending + 1 if back_at_the_start else 0
        if at_the_end and not doubtful and track.age >= track.shortest:
            self._end(track, completed=True)
        elif track.pending >= ON_DELAY_STEPS or (at_rest and given_up) or (home and astray > LIKELY):
            self._end(track, completed=False)
        else:
            self.announce_phases(track)
            self._watch_for_stall(track)

    def _end(self, track: TaskTrack, completed: bool) -> None:
        track.clear_alarm("stalled")
        duration = round(track.age * self.manifest.period, 3)
        if completed:
            track.progress = 1.0
            self.announce_phases(track)
            track.emit("completed", progress=1.0, duration=duration)
        else:
            track.emit("abandoned", progress=track.furthest, duration=duration)
        kept = track.still, track.doubt, track.remaining, track.remaining_low, track.remaining_high
        track.next_run()
        track.still, track.doubt, track.remaining, track.remaining_low, track.remaining_high = kept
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
        elif track.progress < track.mark:
            track.mark = track.progress
        if track.still >= self._stall_steps or track.age - track.marked >= self._dithering_steps:
            track.raise_alarm("stalled", progress=track.progress)


def stall_level(manifest: Manifest, thresholds: Thresholds) -> float:
    """How long an arm may stand still in mid-task."""
    level = thresholds.stalled or manifest.stalled or manifest.typical_run
    return max(ON_DELAY_STEPS * manifest.period, level)
