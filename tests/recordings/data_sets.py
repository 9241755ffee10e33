"""Writes small data sets in LeRobot's formats."""

import json

import pyarrow as pa
import pyarrow.parquet as pq

STATE = "observation.state"
EPISODES = [[[0, 1], [2, 3], [4, 5]], [[6, 7], [8, 9]]]


def write_data_set(
    folder, version="v2.1", episodes=EPISODES, names=("pan", "lift"), key=STATE, tasks=None, fps=10, **changes
):
    """`tasks` has a text for each episode. `changes` replace whole columns, or drop them if None."""
    tasks = tasks or ["pick"] * len(episodes)
    texts = list(dict.fromkeys(tasks))
    frames = [(at, frame, state) for at, states in enumerate(episodes) for frame, state in enumerate(states)]
    columns = {
        key: pa.array([state for _, _, state in frames], pa.list_(pa.float32())),
        "timestamp": pa.array([frame / fps for _, frame, _ in frames], pa.float32()),
        "frame_index": [frame for _, frame, _ in frames],
        "episode_index": [at for at, _, _ in frames],
        "index": list(range(len(frames))),
        "task_index": [texts.index(tasks[at]) for at, _, _ in frames],
    } | changes
    table = pa.table({name: column for name, column in columns.items() if column is not None})
    features = {name: {"dtype": "image" if "image" in name else "float32"} for name in table.column_names}
    features[key]["names"] = names
    info = {"codebase_version": version, "fps": fps, "total_episodes": len(episodes), "features": features}
    (folder / "meta").mkdir(parents=True)
    (folder / "meta/info.json").write_text(json.dumps(info))
    chunk = folder / "data/chunk-000"
    chunk.mkdir(parents=True)
    if version == "v3.0":
        pq.write_table(table, chunk / "file-000.parquet")
        listing = pa.table({"task_index": range(len(texts)), "__index_level_0__": texts})
        pq.write_table(listing, folder / "meta/tasks.parquet")
        return folder
    for at in range(len(episodes)):
        pq.write_table(table.filter([at == frame[0] for frame in frames]), chunk / f"episode_{at:06}.parquet")
    listings = {
        "tasks": [{"task_index": at, "task": text} for at, text in enumerate(texts)],
        "episodes": [{"episode_index": at, "tasks": [text]} for at, text in enumerate(tasks)],
    }
    for name, rows in listings.items():
        (folder / f"meta/{name}.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    return folder
