"""The rules alone, fed scripted estimates. A typical run is 100 steps of one second."""

import numpy as np
import pytest
from msgspec import structs

from stepwatch.model.folder import read_manifest
from stepwatch.model.manifest import Phase
from stepwatch.monitor.rules import Thresholds
from stepwatch.monitor.task_rules import REST_STEPS, RouteSignals, TaskRules, TaskState

PHASES = (Phase("reach", 0), Phase("carry", 0.4), Phase("return", 0.8))


class Arm:
    def __init__(self, manifest, stalled=None):
        self.rules, self.state = TaskRules(manifest, Thresholds(stalled=stalled)), TaskState("arm")
        self.events, self.wipes = [], 0

    def step(
        self,
        progress,
        working=1.0,
        finishing=0.0,
        off_route=0.0,
        moved=1.0,
        home=0.0,
        anomaly=0.2,
        lagging=0.0,
        skipped=0.0,
        blind=None,
    ):
        self.state.time += 1
        self.state.age += 1
        self.state.steps += 1
        left = 100 * (1 - progress)
        estimates = [progress, left, left / 2, left * 2, working, finishing, off_route, moved, home]
        estimates += [anomaly, skipped, lagging, 0.0, blind or 0.0]
        take = self.rules.step if blind is None else self.rules.doubt
        self.wipes += take(self.state, estimates, anomaly * np.array([0, 0, -4, 1, 0, 0]))
        self.events += self.state.take_events()

    def move(self, start, end, **chances):
        for progress in np.linspace(start, end, round(100 * abs(end - start)) + 1).tolist():
            self.step(progress, **{"finishing": float(progress > 0.95)} | chances)

    def rest(self, steps, progress, **chances):
        for _ in range(steps):
            self.step(progress, moved=0.0, **chances)

    @property
    def story(self):
        return [
            event.phase or (f"{event.type} {event.name}" if event.name else event.type)
            for event in self.events
        ]


@pytest.fixture
def manifest(task_model):
    return structs.replace(read_manifest(task_model), period=1, typical_run=100, stalled=20, phases=PHASES)


@pytest.fixture
def arm(manifest):
    return Arm(manifest)


@pytest.fixture
def watched(manifest):
    """An arm whose model knows what is normal."""
    return Arm(structs.replace(manifest, signals=(*manifest.signals, *RouteSignals.__struct_fields__)))


def test_a_run_tells_its_story_in_order(arm):
    arm.move(0, 1)
    assert arm.story == ["started", "reach", "carry", "return", "completed"]
    assert arm.events[-1].duration == pytest.approx(94, abs=2)


def test_wavering_at_a_boundary_announces_the_phase_once(arm):
    arm.move(0, 0.42)
    for _ in range(3):
        arm.move(0.42, 0.2)
        arm.move(0.2, 0.42)
    assert arm.story.count("carry") == arm.story.count("reach") == 1


def test_a_small_dip_is_not_published_but_a_real_setback_is(arm):
    arm.move(0, 0.6)
    arm.step(0.5)
    assert arm.state.progress == 0.6
    arm.step(0.3)
    assert arm.state.progress < 0.5


def test_a_twitch_starts_nothing(arm):
    arm.step(0.1)
    arm.rest(50, 0.1)
    assert (arm.story, arm.state.idle, arm.state.progress) == ([], True, 0)


def test_the_tail_of_a_run_is_not_another_run(arm):
    arm.move(0.85, 1)
    assert arm.story == []


def test_a_glimpse_too_short_to_be_the_task_is_not_completed(arm):
    arm.move(0.6, 0.65)
    arm.step(0.97, finishing=1.0)
    assert "completed" not in arm.story


def test_a_run_far_too_fast_to_be_the_task_is_not_completed(arm):
    for progress in np.linspace(0, 1, 25).tolist():
        arm.step(progress, finishing=float(progress > 0.95))
    assert "completed" not in arm.story


def test_progress_stays_at_one_until_the_next_run_begins(arm):
    arm.move(0, 1)
    arm.rest(50, 0.0, working=0.0)
    assert (arm.state.progress, arm.state.remaining, arm.state.remaining_high) == (1, 0, 0)
    assert (arm.state.idle, arm.state.phase) == (True, None)
    arm.move(0, 0.1)
    assert (arm.state.progress, arm.state.idle) == (0.1, False)


def test_an_arm_that_stops_just_short_of_the_usual_end_has_completed(arm):
    arm.move(0, 0.9)
    arm.rest(50, 0.9)
    assert arm.story[-1] == "completed"
    assert "alarm stalled" not in arm.story


def test_a_short_wait_late_in_the_task_is_not_its_end(arm):
    arm.move(0, 0.88)
    arm.rest(REST_STEPS + 5, 0.88)
    assert "completed" not in arm.story


def test_motion_left_over_after_completed_is_not_another_run(arm):
    arm.move(0, 1)
    arm.move(0.4, 1)
    assert arm.story.count("started") == 1


def test_going_home_abandons_the_run_and_says_how_far_it_came(arm):
    arm.move(0, 0.5)
    arm.move(0.5, 0, working=0.0, off_route=1.0)
    assert (arm.story[-1], arm.events[-1].progress, arm.state.progress) == ("abandoned", 0.5, 0)


def test_resting_at_home_in_mid_task_is_abandoned_and_passing_it_is_not(arm):
    arm.move(0, 0.5, home=1.0)
    assert "abandoned" not in arm.story
    arm.rest(50, 0.5, home=1.0)
    assert arm.story[-1] == "abandoned"


def test_straying_home_is_abandoned_without_waiting_for_a_rest(arm):
    arm.move(0, 0.5)
    arm.step(0.5, working=0.0, off_route=1.0, home=1.0)
    assert arm.story[-1] == "abandoned"


def test_an_attempt_straight_after_giving_up_can_complete(arm):
    arm.move(0, 0.5)
    arm.move(0.5, 0, working=0.0, off_route=1.0)
    arm.move(0, 1)
    assert [word for word in arm.story if word.endswith("ed")] == [
        "started",
        "abandoned",
        "started",
        "completed",
    ]


def test_reaching_the_end_by_something_other_than_the_task_is_not_completed(arm):
    arm.move(0, 0.5)
    arm.move(0.5, 1, off_route=0.9)
    arm.rest(20, 1)
    assert arm.story[-1] == "abandoned"
    assert "completed" not in arm.story


def test_a_freeze_raises_stalled_once_and_a_twitch_does_not_clear_it(arm):
    arm.move(0, 0.3)
    arm.rest(19, 0.3)
    assert not arm.state.alarms
    for _ in range(3):
        arm.rest(30, 0.3)
        arm.step(0.305)
    arm.move(0.3, 0.39)
    assert arm.story == ["started", "reach", "alarm stalled", "cleared stalled"]


def test_an_arm_that_moves_but_gets_nowhere_is_stalled(arm):
    arm.move(0, 0.3)
    for _ in range(70):
        arm.step(0.3)
    assert arm.state.alarms == ("stalled",)


def test_the_stalled_setting_replaces_the_models_own(manifest):
    arm = Arm(manifest, stalled=200)
    arm.move(0, 0.3)
    arm.rest(190, 0.3)
    assert not arm.state.alarms
    arm.rest(10, 0.3)
    assert arm.state.alarms == ("stalled",)


def test_the_end_of_a_run_clears_its_alarm_aloud(arm):
    arm.move(0, 0.3)
    arm.rest(30, 0.3)
    arm.move(0.3, 0, working=0.0, off_route=1.0)
    assert arm.story[-2:] == ["cleared stalled", "abandoned"]


def test_the_tracker_is_wiped_by_a_rest_between_runs_and_not_by_one_within(arm):
    arm.move(0, 0.5)
    arm.rest(50, 0.5)
    assert arm.wipes == 0
    arm.move(0.5, 1)
    arm.rest(50, 1)
    assert arm.wipes == 1


def test_a_model_that_knows_no_normal_passes_no_judgement(arm):
    arm.move(0, 1)
    assert (arm.events[-1].anomalous, arm.events[-1].anomaly) == (None, None)


def test_a_passing_anomaly_is_named_with_its_phase_and_marks_that_run_alone(watched):
    watched.move(0, 0.5)
    watched.step(0.5, anomaly=2.0)
    alarm = watched.events[-1]
    assert (alarm.name, alarm.phase, alarm.deviations) == ("anomaly", "carry", {"elbow_flex.pos": -8})
    watched.move(0.5, 1)
    watched.move(0, 1)
    assert [(e.anomalous, e.anomaly) for e in watched.events if e.type == "completed"] == [
        (True, 2.0),
        (False, 0.2),
    ]


def test_an_anomaly_that_lasts_is_cleared_aloud_before_the_last_event(watched):
    watched.move(0, 0.5)
    watched.move(0.5, 0, working=0.0, off_route=1.0, anomaly=3.0)
    cleared, last = watched.events[-2:]
    assert (cleared.type, cleared.name, last.type, last.anomalous) == (
        "cleared",
        "anomaly",
        "abandoned",
        True,
    )


def test_what_an_arm_does_between_runs_is_no_anomaly(watched):
    watched.rest(20, 0.0, working=0.0, anomaly=5.0)
    assert (watched.events, watched.state.anomaly) == ([], None)


@pytest.mark.parametrize(
    ("cause", "reason"),
    [
        ({"lagging": 2.0}, "held up"),
        ({"lagging": -2.0}, "sped up"),
        ({"lagging": -1.0, "skipped": 2.0}, "skipped a step"),
        ({"lagging": 1.5}, None),
    ],
)
def test_an_anomaly_of_timing_says_so(watched, cause, reason):
    watched.move(0, 0.3)
    watched.step(0.3, anomaly=2.0, **cause)
    assert (watched.events[-1].name, watched.events[-1].reason) == ("anomaly", reason)


def test_a_run_goes_on_beside_a_joint_that_is_only_offset(watched):
    watched.move(0, 0.4)
    watched.state.raise_alarm("unfamiliar")
    watched.move(0.4, 1, blind=0.0)
    assert (watched.story[-1], watched.state.alarms) == ("completed", ("unfamiliar",))
    assert watched.state.remaining is None


def test_a_fault_shows_beside_a_channel_that_is_lost_although_progress_stands_still(watched):
    watched.move(0, 0.4)
    watched.step(0.6, blind=2.0, anomaly=3.0)
    assert (watched.state.alarms, watched.state.progress) == (("anomaly",), 0.4)


def test_a_task_may_begin_with_a_wait_but_no_longer_than_its_longest(watched):
    watched.rest(19, 0.1)
    assert watched.wipes == 0
    watched.rest(1, 0.1)
    assert watched.wipes == 1


def test_a_rest_that_looks_like_work_wipes_the_tracker_once_so_that_it_sees_the_next_run(watched):
    watched.rest(200, 0.0)
    assert watched.wipes == 1


def test_movement_that_starts_no_run_leaves_the_last_one_completed(watched):
    watched.move(0, 1)
    watched.rest(50, 0.0, working=0.0)
    watched.move(0, 0.02)
    assert (watched.state.progress, watched.state.remaining, watched.state.remaining_low) == (1, 0, 0)
    watched.move(0.03, 0.05)
    assert watched.story[-2:] == ["started", "reach"]
    assert (watched.events[-2].progress, watched.state.remaining) == pytest.approx((0.05, 95))


@pytest.mark.parametrize(("moved", "steps"), [(0.0, REST_STEPS), (1.0, 16)])
def test_the_last_phase_lasts_for_what_is_left_of_the_motion(watched, moved, steps):
    watched.move(0, 1)
    assert (watched.story[-1], watched.state.phase, watched.state.idle) == ("completed", "return", True)
    for _ in range(steps):
        watched.step(1, working=0.0, moved=moved)
    assert (watched.story[-1], watched.state.phase) == ("completed", None)


def test_a_run_straight_after_another_announces_every_phase(watched):
    watched.move(0, 1)
    watched.move(0, 1)
    assert watched.story == ["started", "reach", "carry", "return", "completed"] * 2


def test_the_first_phase_shows_with_the_first_motion_but_is_announced_with_started(watched):
    watched.move(0, 0.02)
    assert (watched.story, watched.state.phase, watched.state.idle) == ([], "reach", True)
    watched.move(0.03, 0.05)
    assert watched.story == ["started", "reach"]


def test_a_twitch_leaves_no_phase_behind(watched):
    watched.step(0.02)
    watched.rest(REST_STEPS, 0.02)
    assert (watched.story, watched.state.phase, watched.state.progress) == ([], None, 0)
