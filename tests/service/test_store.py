import json
import shutil
import sqlite3
import subprocess
import sys
import tarfile
from contextlib import closing
from pathlib import Path
from random import Random
from zlib import crc32

import pytest

from stepwatch import InputError
from stepwatch.mqtt.link import Message
from stepwatch.service.journal import BLOCK_BYTES
from stepwatch.service.store import STATE_FILE, Store
from tests.release.test_release import RELEASE, assert_same, by_unit, events_of, rows_of
from tests.service.plant import Bench, model, samples
from tests.service.power import Disk

RECORDS = [("unit", f"engine-{number}", Random(number).randbytes(1500)) for number in range(20)]
FORMAT_1 = Path(__file__).with_name("state-format-1.sqlite")


def write(store, records, begins=False, ends=False):
    store.write(records, lambda: None, begins=begins, ends=ends)
    store.wait()


def stored(folder, *groups):
    """The journal of a folder that holds `RECORDS`, and then these groups."""
    with closing(Store(folder)) as store:
        store.rewrite(RECORDS)
        for records in groups:
            write(store, records)
    return next(folder.glob("journal-*"))


def released(folder):
    folder.mkdir(exist_ok=True)
    return Path(shutil.copy(FORMAT_1, folder / STATE_FILE))


def reopened(folder):
    """What an agent finds on starting, and what it reports once it has written that back."""
    with closing(Store(folder)) as store:
        records = list(store)
        store.rewrite(records)
        assert store.problem is None
        return records, store.damage


def flip(path, marker):
    data = bytearray(path.read_bytes())
    data[data.index(marker) + 3] ^= 1
    path.write_bytes(data)


def test_changes_and_deletions_outlive_the_store(tmp_path):
    folder = tmp_path / "new" / "state"
    stored(folder, [("unit", "engine-0", None), ("unit", "engine-1", b"newer"), ("event", "ü\0", b"{}")])
    assert reopened(folder) == ([*RECORDS[2:], ("unit", "engine-1", b"newer"), ("event", "ü\0", b"{}")], None)


@pytest.mark.parametrize(
    "holder",
    [
        "import pathlib, stepwatch.service.store as it; held = it.Store(pathlib.Path())",
        "import sqlite3; held = sqlite3.connect('lock'); held.execute('BEGIN EXCLUSIVE')",  # as in format 1
    ],
)
def test_a_folder_in_use_is_refused_until_it_is_free(tmp_path, holder):
    command = [sys.executable, "-c", f"{holder}; print(flush=True); input()"]
    with subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(InputError, match="another agent is using"):
            Store(tmp_path)
        other.communicate(b"\n")
    Store(tmp_path).close()


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot keep state in"):
        Store(stored(tmp_path))


@pytest.mark.parametrize("lost", [STATE_FILE, "journal-*", "lock"])
def test_a_newer_format_is_refused_and_left_alone(tmp_path, monkeypatch, lost):
    with monkeypatch.context() as later:
        later.setattr("stepwatch.service.store.FORMAT", 3)
        stored(tmp_path)
    with closing(sqlite3.connect(tmp_path / STATE_FILE, isolation_level=None)) as database:
        database.execute("UPDATE records SET checksum = ?, data = ?", (crc32(b"format/3"), b"3"))
    next(tmp_path.glob(lost)).unlink()
    with pytest.raises(InputError, match="newer stepwatch"):
        reopened(tmp_path)
    assert list(tmp_path.glob("damaged-*")) == []


@pytest.mark.parametrize("make", [stored, released])
@pytest.mark.parametrize("damage", [lambda data: b"not a database" * 99, lambda data: data[: len(data) // 2]])
def test_a_damaged_file_is_kept_as_it_was_and_reported_once(tmp_path, make, damage):
    path = make(tmp_path)
    path.write_bytes(damaged := damage(path.read_bytes()))
    assert "was damaged" in reopened(tmp_path)[1]
    assert [kept.read_bytes() for kept in tmp_path.glob("damaged-*/*")] == [damaged]
    assert reopened(tmp_path)[1] is None


def test_a_flipped_bit_costs_one_unit_and_not_the_fleet(tmp_path):
    flip(stored(tmp_path), RECORDS[3][2][:50])
    records, damage = reopened(tmp_path)
    assert records == RECORDS[:3] + RECORDS[4:]
    assert "was damaged" in damage


def test_a_flaw_is_a_torn_write_in_the_last_group_and_damage_in_any_other(tmp_path):
    group, later = [("event", "1", b"the first"), ("event", "2", b"the second")], [("event", "3", b"{}")]
    flip(stored(tmp_path / "torn", group), b"the first")
    assert reopened(tmp_path / "torn") == (RECORDS, None)
    flip(stored(tmp_path / "damaged", group, later), b"the first")
    records, damage = reopened(tmp_path / "damaged")
    assert (records, "was damaged" in damage) == (RECORDS + group[1:] + later, True)


def test_no_damage_stops_the_agent_or_passes_for_state(tmp_path):
    journal, random = stored(tmp_path / "intact"), Random(0)
    for trial in range(60):
        folder = shutil.copytree(journal.parent, tmp_path / str(trial))
        path = folder / random.choice([journal.name, journal.name, STATE_FILE])
        data = bytearray(path.read_bytes())
        start = random.choice([random.randrange(30), random.randrange(len(data))])
        data[start : start + 4] = random.randbytes(4)
        path.write_bytes(data)
        records, damage = reopened(folder)
        assert records == RECORDS or (damage and set(records) < set(RECORDS))


def test_files_are_used_again_and_nothing_of_their_past_comes_back(tmp_path):
    stored(tmp_path, *([("event", str(number), b"old")] for number in range(9)))
    files = set()
    with closing(Store(tmp_path)) as store:
        for _ in range(4):
            store.rewrite(RECORDS)
            files.add(next(tmp_path.glob("journal-*")).stat().st_ino)
    assert (len(files), reopened(tmp_path)) == (2, (RECORDS, None))


def test_a_journal_is_long_once_it_has_grown_by_what_it_began_with(tmp_path, monkeypatch):
    monkeypatch.setattr("stepwatch.service.store.GROWTH_BYTES", BLOCK_BYTES)
    with closing(Store(tmp_path)) as store:
        store.rewrite(RECORDS)
        write(store, RECORDS[:15])
        assert not store.long
        write(store, RECORDS[:15])
        assert store.long
        write(store, RECORDS[:10], begins=True)
        assert not store.long


@pytest.mark.parametrize("tearing", [None, Random(0)])
def test_a_power_cut_at_any_moment_leaves_the_last_group_or_the_one_under_way(tmp_path, monkeypatch, tearing):
    folder, cuts, states = released(tmp_path / "state").parent, [], []
    disk = Disk(folder)

    def cut():
        cuts.append((disk.cut(tmp_path / f"cut-{len(cuts)}", tearing), states[-2:]))

    def step(change, records, afresh=False):
        now = ({} if afresh else states[-1]) | {(kind, name): data for kind, name, data in records}
        states.append({key: data for key, data in now.items() if data is not None})
        change(records)
        states.append(states[-1])  # once it has returned, the state before it will not do
        cut()

    with closing(Store(folder)) as store, monkeypatch.context() as patches:
        upgraded = list(store)
        states.append({(kind, name): data for kind, name, data in upgraded})
        disk.switch_on(patches.setattr, cut)
        step(store.rewrite, upgraded, afresh=True)
        for turn in range(3):
            fleet = [(kind, name, data[turn:]) for kind, name, data in RECORDS]
            step(store.rewrite, [*fleet, ("event", "0", b"{}")], afresh=True)
            step(lambda records: write(store, records), [("event", "0", None), *RECORDS[:5]])
            step(lambda records: write(store, records, begins=True), RECORDS[:10])
            step(lambda records: write(store, records, ends=True), RECORDS[10:])
    assert len(cuts) > 40
    for left, allowed in cuts:
        records, damage = reopened(left)
        assert damage is None
        assert {(kind, name): data for kind, name, data in records} in allowed


def test_a_state_folder_of_format_1_is_still_understood(tmp_path, wear_model, wear_runs):
    released(tmp_path)
    upgraded = reopened(tmp_path)
    records, damage = reopened(tmp_path)
    bench = Bench(model(wear_model), records=records).wait(0)
    assert (upgraded, damage) == ((records, None), None)
    assert (bench.health[0]["unit"], bench.health[0]["state"]) == ("engine", "critical")
    assert "critical" in [event.get("name") for event in bench.events]
    assert bench.send(samples(wear_runs, unit="engine")[:3]).status.models[0].units == 1


def test_an_upgrade_takes_in_what_a_killed_agent_left_in_the_log_of_format_1(tmp_path):
    with closing(sqlite3.connect(released(tmp_path / "live"), isolation_level=None)) as database:
        database.execute("DELETE FROM records WHERE kind = 'event'")
        left = shutil.copytree(tmp_path / "live", tmp_path / "left")
    assert (left / f"{STATE_FILE}-wal").stat().st_size
    for _ in range(2):
        assert {kind for kind, _, _ in reopened(left)[0]} & {"unit", "event"} == {"unit"}


def test_an_upgraded_folder_tells_the_older_release_to_keep_out(tmp_path):
    path = released(tmp_path)
    reopened(tmp_path)
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode = WAL")  # as it does
        rows = database.execute("SELECT kind, name, checksum, data FROM records").fetchall()
    assert rows == [("format", "", crc32(b"format/2"), b"2")]
    assert reopened(tmp_path)[1] is None


def test_a_state_folder_of_format_2_is_still_understood(tmp_path, wear_model):
    """Its agent was killed after half of the released rows, with those samples still in its journal.

    It also had a stale unit, one that waited for its fifth sample, and undelivered events. Keep it as is.
    """
    with tarfile.open(FORMAT_1.with_name("state-format-2.tar.gz")) as archive:
        for member in archive:
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    records, damage = reopened(tmp_path)
    bench = Bench(model(wear_model), records=records).wait(0).wait(0).wait(2)
    health, undelivered = {each["unit"]: each for each in bench.health}, len(bench.events)
    assert (damage, undelivered) == (None, 9)
    assert (health["silent"]["alarms"], health["silent"]["time"]) == (["stale"], 4)
    assert [(reading["unit"], reading["time"]) for reading in bench.progress] == [("gappy", 6)]
    rows = rows_of(RELEASE / "wear.csv.gz")
    bench.send(
        [Message(f"plant/{it['unit']}/sensors", json.dumps(it).encode()) for it in rows[len(rows) // 2 :]]
    )
    assert_same(by_unit(bench.events[undelivered:]), events_of(RELEASE / "wear-live.jsonl"))
