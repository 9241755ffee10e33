import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from stepwatch import InputError
from stepwatch.recordings import Layout, read_recording
from tests.needs import real_data
from tests.recordings.contents import contents

STORES = {False: get_typestore(Stores.ROS2_HUMBLE), True: get_typestore(Stores.ROS1_NOETIC)}
RECORDED = 1_700_000_000


def write_bag(path, messages, storage=rosbag2.StoragePlugin.SQLITE3):
    """`messages` are (topic, stamp, content): a position for each joint, or a force as a number."""
    ros1 = path.suffix == ".bag"
    store, connections = STORES[ros1], {}
    types = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
    path.parent.mkdir(exist_ok=True)
    with rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=9, storage_plugin=storage) as bag:
        for number, (topic, stamp, content) in enumerate(messages):
            time = store.types["builtin_interfaces/msg/Time"](int(stamp), int(stamp % 1 * 1e9))
            header = types["Header"](*[number][:ros1], time, "")
            if isinstance(content, dict):
                positions = np.array(list(content.values()), float)
                message = types["JointState"](header, list(content), positions, np.empty(0), -positions)
            else:
                force = types["Vector3"](content, 0, 0)
                message = types["WrenchStamped"](header, types["Wrench"](force, force))
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, message.__msgtype__, typestore=store)
            data = (store.serialize_ros1 if ros1 else store.serialize_cdr)(message, message.__msgtype__)
            bag.write(connections[topic], (RECORDED + number) * 10**9, data)
    return path


ARM = [("/joint_states", 5, {"wrist": 1, "elbow": 2}), ("/joint_states", 5.5, {"elbow": 4, "wrist": 3})]
FORCE = [("/wrench", 5.25, 9.0)]
POSITIONS = Layout(feature="position")


@pytest.mark.parametrize("form", ["run.bag", "run", "run/*.db3", "run/*.mcap"])
def test_joints_go_by_name_in_every_form_of_bag(tmp_path, form):
    storage = rosbag2.StoragePlugin["MCAP" if "mcap" in form else "SQLITE3"]
    write_bag(tmp_path / form.partition("/")[0], ARM + FORCE, storage)
    recording = read_recording(next(tmp_path.glob(form)))
    assert recording.channels == ("elbow.pos", "wrist.pos", "elbow.effort", "wrist.effort")
    assert [run[1:] for run in contents(recording)] == [([5, 5.5], [[2, 1, -2, -1], [4, 3, -4, -3]])]


def test_each_bag_of_a_folder_is_a_unit(tmp_path, caplog):
    for name, messages in {"take10.bag": ARM, "take2": ARM, "take3": FORCE}.items():
        write_bag(tmp_path / name, messages)
    (tmp_path / "labels.csv").write_text("take,good\n2,1\n")
    runs = read_recording(tmp_path).runs
    assert [(run.unit, run.rows.tolist()) for run in runs] == [("take2", [0, 1]), ("take10", [2, 3])]
    assert "take3, which has no message on '/joint_states'" in caplog.text


def test_a_gripper_that_publishes_apart_keeps_its_last_value(tmp_path):
    bag = write_bag(tmp_path / "run", [ARM[0], ("/joint_states", 5.25, {"finger": 7}), ARM[1]])
    assert contents(read_recording(bag, POSITIONS))[0][2] == [[2, None, 1], [2, 7, 1], [4, 7, 3]]


def test_without_stamps_the_time_of_recording_is_used(tmp_path):
    bag = write_bag(tmp_path / "run", [(topic, 0, joints) for topic, _, joints in ARM])
    assert read_recording(bag).runs[0].times.tolist() == [RECORDED, RECORDED + 1]


def test_a_topic_is_chosen_with_table(tmp_path):
    bag = write_bag(tmp_path / "run", [("/left", 1, {"a": 1}), ("/right", 1, {"a": 2}), *FORCE])
    with pytest.raises(
        InputError, match=r"--table TOPIC:\n  '/left' \('sensor_msgs/msg/JointState', 1 message"
    ):
        read_recording(bag)
    assert contents(read_recording(bag, Layout(table="right", channels=("a",)))) == [("run", [1], [[2]])]
    force = read_recording(bag, Layout(table="/wrench"))
    assert (force.channels[0], force.runs[0].values[0, 0]) == ("wrench.force.x", 9)


@pytest.mark.parametrize("name", ["run.bag", "run.db3", "run.mcap"])
def test_a_damaged_bag_is_a_mistake_in_the_input(tmp_path, name):
    (tmp_path / name).write_bytes(write_bag(tmp_path / "whole.bag", ARM).read_bytes()[:-40])
    with pytest.raises(InputError, match="cannot be read as a ROS bag"):
        read_recording(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "channel", "first", "shape"),
    [
        ("panda-ros1", "panda_joint2.pos", -0.35167495, (988, 27)),
        ("kuka-db3", "lbr_joint_0.pos", -0.86563824, (2839, 21)),
        ("simulated-mcap", "arm_3_link_joint.effort", 97.9887776, (1866, 30)),
    ],
)
def test_bags_that_ros_itself_recorded(name, channel, first, shape):
    recording = read_recording(real_data("bags") / name)
    (run,) = recording.runs
    assert (run.values[0, recording.channels.index(channel)], run.values.shape) == (
        pytest.approx(first),
        shape,
    )
