import shutil
from contextlib import closing
from pathlib import Path
from random import Random

import pytest

from stepwatch import InputError
from stepwatch.service.store import STATE_FILE, Store
from tests.service.plant import Bench, model, samples

RECORDS = [("unit", f"engine-{number}", Random(number).randbytes(1500)) for number in range(20)]


def stored(folder, records=RECORDS):
    with closing(Store(folder)) as store:
        store.rewrite(records)
    return folder / STATE_FILE


def reopened(folder):
    """What an agent finds on starting, and what it reports once it has written that back."""
    with closing(Store(folder)) as store:
        records = list(store.read())
        if store.behind:
            store.rewrite(records)
        assert store.problem is None
        return records, store.damage


def test_changes_and_deletions_outlive_the_store(tmp_path):
    with closing(Store(tmp_path / "new" / "state")) as store:
        store.rewrite(RECORDS[:2])
        store.write([("unit", "engine-0", None), ("unit", "engine-1", b"newer"), ("event", "ü\0", b"{}")])
    assert reopened(tmp_path / "new" / "state") == (
        [("unit", "engine-1", b"newer"), ("event", "ü\0", b"{}")],
        None,
    )


def test_a_folder_in_use_is_refused_until_it_is_free(tmp_path):
    with closing(Store(tmp_path)), pytest.raises(InputError, match="another agent is using"):
        Store(tmp_path)
    Store(tmp_path).close()


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot keep state in"):
        Store(stored(tmp_path))


def test_a_newer_format_is_refused_and_left_alone(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("stepwatch.service.store.FORMAT", 2)
        stored(tmp_path)
    with pytest.raises(InputError, match="newer stepwatch"):
        reopened(tmp_path)
    assert list(tmp_path.glob("damaged-*")) == []


@pytest.mark.parametrize("damage", [lambda data: b"not a database" * 99, lambda data: data[: len(data) // 2]])
def test_a_damaged_file_is_kept_as_it_was_and_reported_once(tmp_path, damage):
    path = stored(tmp_path)
    path.write_bytes(damaged := damage(path.read_bytes()))
    assert "was damaged" in reopened(tmp_path)[1]
    assert [kept.read_bytes() for kept in tmp_path.glob("damaged-*")] == [damaged]
    assert reopened(tmp_path)[1] is None


def test_a_flipped_bit_costs_one_unit_and_not_the_fleet(tmp_path):
    path = stored(tmp_path)
    data = bytearray(path.read_bytes())
    data[data.index(RECORDS[3][2][:50]) + 9] ^= 1
    path.write_bytes(data)
    records, damage = reopened(tmp_path)
    assert records == RECORDS[:3] + RECORDS[4:]
    assert "was damaged" in damage


def test_damage_that_shows_only_on_writing_is_healed_at_the_next_attempt(tmp_path):
    path = stored(tmp_path)
    with path.open("r+b") as file:
        file.seek(18)  # the lowest version of SQLite that may write the file
        file.write(b"\x09")
    with closing(Store(tmp_path)) as store:
        store.write(list(store.read())[:1])
        assert store.behind
        store.rewrite(RECORDS)
        assert (store.problem, "was damaged" in store.damage) == (None, True)
    assert reopened(tmp_path) == (RECORDS, None)


def test_no_damage_stops_the_agent_or_passes_for_state(tmp_path):
    intact, random = stored(tmp_path / "intact").read_bytes(), Random(0)
    for trial in range(120):
        folder, data = tmp_path / str(trial), bytearray(intact)
        page = 4096 * random.choice([0, 0, 1, 2, random.randrange(len(data) // 4096)])
        start = page + random.choice([random.randrange(120), 4096 - random.randrange(8, 250)])
        data[start : start + 4] = random.randbytes(4)
        folder.mkdir()
        (folder / STATE_FILE).write_bytes(data)
        records, damage = reopened(folder)
        assert records == RECORDS or (damage and set(records) < set(RECORDS))


def test_a_state_folder_of_format_1_is_still_understood(tmp_path, wear_model, wear_runs):
    shutil.copy(Path(__file__).with_name("state-format-1.sqlite"), tmp_path / STATE_FILE)
    records, damage = reopened(tmp_path)
    bench = Bench(model(wear_model), records=records).wait(0)
    assert damage is None
    assert (bench.health[0]["unit"], bench.health[0]["state"]) == ("engine", "critical")
    assert "critical" in [event.get("name") for event in bench.events]
    assert bench.send(samples(wear_runs, unit="engine")[:3]).status.models[0].units == 1
