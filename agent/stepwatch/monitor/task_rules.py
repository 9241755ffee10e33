"""A robot's run as a state machine.

WAITING, COMPLETED ── starts ──► RUNNING ── completes ──► COMPLETED ── moves as a task begins ──► WAITING
                                 RUNNING ── abandons ───► WAITING
"""

from math import ceil
from typing import Literal

from msgspec import Struct, field

from stepwatch.arrays import Floats
from stepwatch.messages import ALARM_LEVEL
from stepwatch.model.manifest import Manifest
from stepwatch.monitor.rules import Rules, Signals, Thresholds, follow_progress
from stepwatch.monitor.unit_state import UnitState

REST_STEPS = 10  # an arm that is still for this long is at rest, and the tracker holds its state
ON_DELAY_STEPS = 3
DITHERING_STALLS = 3  # an arm that moves but gets nowhere is given this many times as long as a still one
FASTEST = 3  # times the typical pace: a run that seems faster was only a likeness of the task's end

# As chances:
LIKELY = 0.5
FINISHING = 0.4  # low, because a recording may end with the motion and give no second chance
# Against `off_route`, as a retreat can look like the end. A briefly trained tracker never reaches much more.
FINISHING_ODDS = 8
USUAL_OFF_ROUTE = 0.15  # doubt grows while `off_route` is above this, and fades while it is below

# As shares of a run:
EARLIEST_START, LATEST_START = 0.03, 0.75
LATEST_RESTART = 0.25  # after `completed`, so that what is left of the motion is not taken for another run
AT_THE_START, NEAR_THE_START, NEAR_THE_END = 0.1, 0.2, 0.85
SHORTEST_RUN = 0.15
SETTLING = 0.08  # an arm that is first seen in motion is given this long to be placed
RETREAT = 0.3  # so far behind its furthest point, a run has turned back
HEADWAY = 0.02
SOME_DOUBT, TOO_DOUBTFUL, MOST_DOUBT = 0.035, 0.07, 0.15


class TaskSignals(Signals, gc=False):
    working: float  # the chance that the task is under way,
    finishing: float  # that it is ending,
    off_route: float = field(name="astray")  # and that the movement is not the task's
    moved: float  # 1 if a joint has just left its deadband
    home: float  # 1 if the arm is back at the pose from which it set out


class RouteSignals(Struct, gc=False):
    """What a tracker adds that knows what is normal along the route. One of format 1 does not."""

    anomaly: float  # and three of its causes, on the same scale:
    skipped: float  # the arm has left out a part of the task
    lagging: float  # above 0 if it is slower than it was earlier in the run, and below if faster
    waiting: float  # it has stood still for longer than is usual here
    blind: float  # above 0 while a channel is missing, or has been out of range since before the run


class TaskState(UnitState, gc=False):
    on_delay: int = field(default=0, name="pending")  # steps for which the next transition has been due
    still: int = 0  # steps since a joint last moved
    doubt: float = 0.0  # how much recent movement was not the task
    headway: float = field(default=0.0, name="mark")  # progress when it last made any
    headway_age: int = field(default=0, name="marked")
    furthest: float = 0.0
    shortest: float = 0.0  # the fewest steps in which this run could be completed
    done: bool = False

    @property
    def run_state(self) -> Literal["waiting", "running", "completed"]:
        if self.phase is not None and not self.idle:
            return "running"
        return "completed" if self.done else "waiting"


class TaskRules(Rules[TaskState]):
    state_type = TaskState

    def __init__(self, manifest: Manifest, thresholds: Thresholds) -> None:
        super().__init__(manifest, thresholds)
        self._named = TaskSignals.picker(manifest)
        self._typical_steps = manifest.typical_run / manifest.period
        columns = map(manifest.signals.index, RouteSignals.__struct_fields__ if self.anomaly else ())
        self._on_route = list(columns)
        stall = stall_level(manifest, thresholds)
        self._stall_steps = stall / manifest.period
        # Longer than any wait that belongs to the task, such as that for a gripper to open.
        self._settled_steps = min(self._stall_steps, (manifest.stalled or stall) / manifest.period)
        self._dithering_steps = max(DITHERING_STALLS * self._stall_steps, self._typical_steps / 2)

    def step(self, state: TaskState, estimates: list[float], drift: Floats) -> bool:
        signals = TaskSignals(*self._named(estimates))
        self._sense(state, signals)
        if state.run_state != "running":
            self._wait(state, signals)
            if self._starts(state, signals):
                self._start(state, signals)
            return self._rested(state, signals)
        if signals.progress > state.progress:
            state.furthest = max(state.furthest, signals.progress)
        follow_progress(state, signals.progress)
        self._watch_for_anomaly(state, estimates, drift)
        completed = self._completes(state, signals)
        if completed or self._abandons(state, signals):
            self._end(state, completed)
            # A tracker that knows the route cannot follow an arm home, so it starts afresh there.
            return state.still >= REST_STEPS or (self.anomaly is not None and not completed)
        self.announce_phases(state)
        self._watch_for_stall(state)
        return False

    def doubt(self, state: TaskState, estimates: list[float], drift: Floats) -> bool:
        """An offset joint still shows the way. Beside one that is lost, the others may show a fault."""
        afresh = False
        if self.anomaly and not self._route_signals(estimates).blind:
            self.step(state, estimates, drift)
            afresh = bool(state.events) and state.events[-1].type == "abandoned"
            state.remaining = state.remaining_low = state.remaining_high = None
        elif TaskSignals(*self._named(estimates)).working > LIKELY:
            self._watch_for_anomaly(state, estimates, drift)
        else:
            state.anomaly = None
        return afresh

    def resume(self, state: TaskState) -> None:
        """Headway could not be seen meanwhile, so that time does not count towards a stall."""
        super().resume(state)
        state.headway_age = state.age
        if state.run_state != "running":
            state.clear_alarm("anomaly")
            state.anomaly, state.peak_anomaly = None, 0.0

    def abandon(self, state: TaskState) -> None:
        """End the run from outside, if one is under way."""
        if state.run_state == "running":
            self._end(state, completed=False)

    def _sense(self, state: TaskState, signals: TaskSignals) -> None:
        if signals.moved:
            doubt = state.doubt + (signals.off_route - USUAL_OFF_ROUTE) / self._typical_steps
            state.still, state.doubt = 0, min(max(doubt, 0.0), MOST_DOUBT)
            state.done = state.done and not _at_work(signals, LATEST_RESTART)
        else:
            state.still += 1
        if not self._shows_completed(state):
            _show_remaining(state, signals)

    def _wait(self, state: TaskState, signals: TaskSignals) -> None:
        """A phase shows with the motion: a little before `started` is sure, and after `completed`."""
        state.idle = True
        if state.still >= REST_STEPS or state.age > (1 - NEAR_THE_END) * self._typical_steps:
            state.phase = None
        if self._shows_completed(state):
            _show_completed(state)
            return
        at_work = _at_work(signals) and state.still < REST_STEPS
        state.progress = signals.progress if at_work else 0.0
        if self.anomaly:
            state.phase = self.reached(state.progress)[-1].name if at_work else None

    def _shows_completed(self, state: TaskState) -> bool:
        """A tracker that knows the route takes any movement for its start, so it must wait for `started`."""
        return state.done or (self.anomaly is not None and state.idle and state.progress == 1)

    def _rested(self, state: TaskState, signals: TaskSignals) -> bool:
        """Each rest wipes the slate, so every run is like the first. But a task may begin with a wait.

        Once a rest: a tracker that is wiped at every step could not see the arm set out.
        """
        if self.anomaly and max(signals.working, signals.off_route) > LIKELY and not state.done:
            return state.still == max(REST_STEPS, ceil(self._settled_steps))
        return state.still == REST_STEPS

    def _starts(self, state: TaskState, signals: TaskSignals) -> bool:
        """A start from mid-route needs movement that has looked like the task. Only moving steps count."""
        credible = signals.progress <= NEAR_THE_START or state.doubt <= TOO_DOUBTFUL
        at_work = _at_work(signals, LATEST_RESTART if state.done else LATEST_START)
        due = at_work and credible and signals.progress >= EARLIEST_START
        state.on_delay = state.on_delay + (not state.still) if due else 0
        return state.on_delay >= ON_DELAY_STEPS

    def _completes(self, state: TaskState, signals: TaskSignals) -> bool:
        return (
            self._at_the_end(state, signals) and state.doubt <= TOO_DOUBTFUL and state.age >= state.shortest
        )

    def _abandons(self, state: TaskState, signals: TaskSignals) -> bool:
        """The arm is back at the start, or has come to rest after movement that was not the task."""
        off_route = signals.off_route > LIKELY
        due = signals.progress < AT_THE_START and (off_route or state.furthest > signals.progress + RETREAT)
        state.on_delay = state.on_delay + 1 if due else 0
        if state.on_delay >= ON_DELAY_STEPS or (signals.home and (off_route or state.still >= REST_STEPS)):
            return True
        return state.still >= REST_STEPS and (
            (off_route and state.doubt > SOME_DOUBT)
            or (state.doubt > TOO_DOUBTFUL and self._at_the_end(state, signals))
        )

    def _at_the_end(self, state: TaskState, signals: TaskSignals) -> bool:
        return signals.progress > NEAR_THE_END and (
            signals.finishing > max(FINISHING, FINISHING_ODDS * signals.off_route)
            or state.still >= self._settled_steps
        )

    def _start(self, state: TaskState, signals: TaskSignals) -> None:
        state.progress, state.phase = signals.progress, None
        _show_remaining(state, signals)
        state.idle, state.on_delay, state.age = False, 0, ON_DELAY_STEPS
        state.headway, state.headway_age = state.progress, state.age
        state.shortest = max(SHORTEST_RUN, (1 - state.progress) / FASTEST) * self._typical_steps
        if state.progress <= NEAR_THE_START:
            state.doubt = 0.0
        state.emit("started", progress=state.progress)
        self.announce_phases(state)

    def _end(self, state: TaskState, completed: bool) -> None:
        state.clear_alarm("stalled")
        state.clear_alarm("anomaly")
        outcome: dict[str, float] = {"duration": round(state.age * self.manifest.period, 3)}
        if self.anomaly:
            outcome |= {"anomaly": state.peak_anomaly, "anomalous": state.peak_anomaly >= ALARM_LEVEL}
        if completed:
            state.progress = 1.0
            self.announce_phases(state)
            state.emit("completed", progress=1.0, **outcome)
        else:
            state.emit("abandoned", progress=state.furthest, **outcome)
        state.next_run(keep={"alarms", "still", "doubt", "remaining", "remaining_low", "remaining_high"})
        state.idle, state.done = True, completed
        if completed:
            _show_completed(state)
            if self.anomaly and state.still < REST_STEPS:
                state.phase = self.manifest.phases[-1].name

    def _watch_for_anomaly(self, state: TaskState, estimates: list[float], drift: Floats) -> None:
        if self.anomaly is None:
            return
        settling = SETTLING * self._typical_steps
        if state.steps <= 2 * settling and state.progress > NEAR_THE_START + 2 * SETTLING:
            state.mid_life = True  # its start was missed, so the tracker leaves its timing out
        if state.steps > settling:
            self.anomaly.step(state, estimates, drift, _reason(self._route_signals(estimates)))

    def _route_signals(self, estimates: list[float]) -> RouteSignals:
        return RouteSignals(*[estimates[column] for column in self._on_route])

    def _watch_for_stall(self, state: TaskState) -> None:
        """Only headway clears the alarm, so a twitch of a stuck arm cannot make it chatter."""
        if state.progress >= state.headway + HEADWAY:
            state.headway, state.headway_age = state.progress, state.age
            if state.alarms and not state.still:
                state.clear_alarm("stalled")
        elif state.progress < state.headway:
            state.headway = state.progress
        if state.still >= self._stall_steps or state.age - state.headway_age >= self._dithering_steps:
            state.raise_alarm("stalled", progress=state.progress)


def _at_work(signals: TaskSignals, latest: float = LATEST_START) -> bool:
    return signals.working > LIKELY and signals.progress < latest


def _reason(signals: RouteSignals) -> str | None:
    """What is wrong with the timing, if that is what `anomaly` measures."""
    if signals.skipped >= signals.anomaly:
        return "skipped a step"
    if max(signals.lagging, abs(signals.waiting)) >= signals.anomaly:
        return "held up"
    return "sped up" if -signals.lagging >= signals.anomaly else None


def _show_remaining(state: TaskState, signals: TaskSignals) -> None:
    state.remaining = left = signals.remaining
    state.remaining_low = min(signals.remaining_low, left)
    state.remaining_high = max(signals.remaining_high, left)


def _show_completed(state: TaskState) -> None:
    """The last of the motion may follow `completed`, so the interval closes only once the arm rests."""
    state.progress, state.remaining, state.remaining_low = 1.0, 0.0, 0.0
    if state.still >= REST_STEPS or state.remaining_high is None:
        state.remaining_high = 0.0


def stall_level(manifest: Manifest, thresholds: Thresholds) -> float:
    """How long an arm may stand still in mid-task."""
    level = thresholds.stalled or manifest.stalled or manifest.typical_run
    return max(ON_DELAY_STEPS * manifest.period, level)
