import gc
import json
import shutil
import sys
from collections import Counter

import pytest
from msgspec import structs

from stepwatch.payloads import Input
from stepwatch.service.share import share_of
from stepwatch.settings.schema import Limits, ModelSettings, Share
from tests.service.plant import Bench, model, samples, undisturbed


def first_samples(recording, units):
    message = samples(recording)[0]
    return [structs.replace(message, topic=f"plant/{unit}/sensors") for unit in units]


def retrained(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "retrained")
    manifest = json.loads((copy / "manifest.json").read_text())
    (copy / "manifest.json").write_text(json.dumps(manifest | {"id": f"{manifest['kind']}-retrained"}))
    return copy


def names(bench):
    return {name for kind, name, _ in bench.records if kind == "unit"}


def test_a_flood_of_names_cannot_push_out_units_that_are_sending(wear_model, wear_runs):
    bench = Bench(model(wear_model), limits=Limits(units=2)).send(first_samples(wear_runs, "abcde"))
    assert names(bench) == {"a", "b"}
    assert bench.status.counters.rejected == {"too_many_units": 3}


def test_the_unit_silent_longest_gives_up_its_place_and_its_retained_health(wear_model, wear_runs):
    bench = Bench(model(wear_model), limits=Limits(units=2)).send(first_samples(wear_runs, "ab")).wait(1)
    bench.send(samples(wear_runs, unit="a")[1:2]).wait(100).send(first_samples(wear_runs, "c"))
    assert names(bench) == {"a", "c"}
    assert "stepwatch/units/b/health" in bench.health
    assert bench.status.counters.units_evicted == 1


def test_a_unit_that_speaks_in_the_batch_that_evicts_it_does_no_harm(wear_model, wear_runs):
    bench = Bench(model(wear_model), limits=Limits(units=1, evict_after_seconds=0))
    bench.send(first_samples(wear_runs, "a"))
    bench.send(samples(wear_runs, unit="a")[1:3] + first_samples(wear_runs, "bcd"))
    assert len(names(bench)) == bench.status.models[0].units == 1


def test_memory_stays_flat_while_units_come_and_go(wear_model, wear_runs, monkeypatch):
    monkeypatch.setattr("stepwatch.payloads.decoder.MAX_ROUTES", 100)  # a cache, with a bound of its own
    bench = Bench(model(wear_model, stale_seconds=30), limits=Limits(units=200))
    message = samples(wear_runs)[0]

    def objects_after(rounds):
        for turn in rounds:
            bench.send([structs.replace(message, topic=f"plant/{turn}-{n}/sensors") for n in range(100)])
            bench.wait(61)
            for heard in (bench.progress, bench.events, bench.health, bench.topics):
                heard.clear()
        gc.collect()
        return sys.getallocatedblocks()

    settled, later = objects_after(range(20)), objects_after(range(20, 70))
    assert bench.status.counters.units_evicted == 6800
    assert later - settled < 500  # one object left behind by each unit would be 5,000


def test_a_swap_to_the_same_model_changes_no_reading(wear_model, wear_runs):
    messages = samples(wear_runs)
    expected = undisturbed(wear_model, messages)
    bench = Bench(model(wear_model)).send(messages[:70]).swap(model(wear_model)).send(messages[70:])
    assert (bench.progress, bench.events) == (expected.progress, expected.events)


def test_a_unit_follows_its_topic_to_a_model_in_another_folder(wear_model, wear_runs, task_model, tmp_path):
    bench = Bench(model(wear_model)).send(samples(wear_runs))
    moved = shutil.copytree(wear_model, tmp_path / "second")
    bench.swap(model(task_model, "arms/{unit}"), model(moved))
    assert [(each.name, each.units) for each in bench.status.models][1] == ("second", 1)
    assert bench.health[-1]["state"] == "critical"


def test_a_unit_follows_its_model_to_another_topic(wear_model, wear_runs):
    bench = Bench(model(wear_model)).send(samples(wear_runs)[:70]).swap(model(wear_model, "yard/{unit}"))
    bench.send(samples(wear_runs, pattern="yard/{unit}")[70:])
    assert bench.progress == undisturbed(wear_model, samples(wear_runs)).progress


def test_units_follow_their_topics_when_one_entry_is_split_in_two(wear_model, wear_runs):
    north, south = (samples(wear_runs, unit=hall, pattern=f"{hall}/{{unit}}") for hall in ("north", "south"))
    bench = Bench(model(wear_model, "+/{unit}")).send(north[:70] + south[:70])
    bench.swap(model(wear_model, "north/{unit}"), model(wear_model, "south/{unit}")).send(south[70:])
    assert [each.units for each in bench.status.models] == [1, 1]
    assert bench.progress[70:] == undisturbed(wear_model, south, "south/{unit}").progress


def test_a_unit_keeps_its_alarms_when_model_and_topic_change_together(wear_model, wear_runs, tmp_path):
    bench = Bench(model(wear_model)).send(samples(wear_runs)[:-1])
    bench.swap(model(retrained(wear_model, tmp_path), "yard/{unit}"))
    health = bench.send(samples(wear_runs, pattern="yard/{unit}")[-1:]).wait(10).health[-1]
    assert (health["model"], health["alarms"]) == ("wear-retrained", ["warning", "critical"])


def test_of_two_models_on_one_topic_the_retrained_one_keeps_its_units(
    wear_model, wear_runs, task_model, tmp_path
):
    bench = Bench(model(task_model), model(wear_model)).send(samples(wear_runs))
    bench.swap(model(task_model), model(retrained(wear_model, tmp_path)))
    assert [each.units for each in bench.status.models] == [0, 1]
    assert (bench.health[-1]["model"], bench.health[-1]["state"]) == ("wear-retrained", "critical")


def test_a_unit_stays_with_the_input_that_names_it(wear_model, wear_runs):
    models = [ModelSettings(wear_model, (Input(topic="cell", unit=unit),)) for unit in "ab"]
    bench = Bench(*models).send(samples(wear_runs, pattern="cell")[:5]).swap(*models)
    assert [each.units for each in bench.status.models] == [1, 1]


@pytest.mark.parametrize("pattern", ["arms/{unit}", "plant/{unit}/sensors"])
def test_leaving_a_model_out_for_a_while_costs_its_units_no_history(
    wear_model, wear_runs, task_model, pattern
):
    messages = samples(wear_runs)
    bench = Bench(model(wear_model)).send(messages[:70]).swap(model(task_model, pattern))
    back = Bench(model(wear_model), records=bench.records).send(messages[70:])
    assert back.progress == undisturbed(wear_model, messages).progress[70:]


def test_a_unit_that_cannot_be_read_starts_afresh_beside_the_others(wear_model, wear_runs):
    records = Bench(model(wear_model)).send(first_samples(wear_runs, "a")).records
    bench = Bench(model(wear_model))
    assert not bench.agent.restore([("unit", "b", b"\xc1"), *records], bench.now)
    assert names(bench) == {"a"}


def test_a_swap_does_not_restart_the_wait_for_stale(wear_model, wear_runs):
    bench = Bench(model(wear_model)).send(first_samples(wear_runs, "a")).wait(200).swap(model(wear_model))
    assert bench.wait(101).alarms("stale") == [("a", "alarm")]


def test_another_agents_units_are_neither_kept_nor_counted_as_rejects(wear_model, wear_runs):
    bench = Bench(model(wear_model), share=Share(2, 3)).send(first_samples(wear_runs, "abcdefgh"))
    assert names(bench) == {unit for unit in "abcdefgh" if share_of(unit, 3) == 2} != set()
    assert bench.status.counters.rejected == {}


def test_the_hash_never_changes_because_units_would_lose_their_history():
    assert [share_of(f"engine-{number}", 4) for number in range(12)] == [2, 4, 4, 3, 2, 4, 3, 1, 4, 2, 3, 3]


def test_shares_are_even_and_a_new_agent_takes_units_only_for_itself():
    units = [f"engine-{number}" for number in range(3000)]
    assert all(900 < count < 1100 for count in Counter(share_of(unit, 3) for unit in units).values())
    assert {share_of(unit, 4) for unit in units if share_of(unit, 4) != share_of(unit, 3)} == {4}
