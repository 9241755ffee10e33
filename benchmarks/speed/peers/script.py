"""What an engineer would write in an afternoon: paho, json and ONNX Runtime, one message at a time.

It gives readings from the same graphs as the agent, with no events, alarms, health or checks on its input.

python script.py PORT MODEL
"""

import json
import sys
from pathlib import Path

import numpy as np
import onnxruntime
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

port, folder = int(sys.argv[1]), Path(sys.argv[2])
manifest = json.loads((folder / "manifest.json").read_text())
options = onnxruntime.SessionOptions()
options.intra_op_num_threads = options.inter_op_num_threads = 1
encoder = onnxruntime.InferenceSession(folder / "encoder.onnx", options)
tracker = onnxruntime.InferenceSession(folder / "tracker.onnx", options)
state_size = next(tensor.shape[1] for tensor in tracker.get_inputs() if tensor.name == "state")
from_the_start = np.zeros(1, np.float32)
units = {}


def on_message(client, _, message):
    unit, fields = message.topic.split("/")[1], json.loads(message.payload)
    sample = np.array([[fields[channel] for channel in manifest["channels"]]], np.float32)
    if unit not in units or fields["time"] == 1:
        window = np.repeat(sample[:, None], manifest["window"], axis=1)
        units[unit] = window, np.zeros((1, state_size), np.float32), np.zeros(1, np.float32)
    window, state, age = units[unit]
    window[0, :-1], window[0, -1] = window[0, 1:], sample
    age += 1
    z, theta, radius, mode, scaled, fault = encoder.run(None, {"window": window})
    compass = {"z": z, "theta": theta, "radius": radius, "scaled": scaled, "fault": fault}
    history = {"age": age, "mid_life": from_the_start, "state": state}
    estimates, _, _, state[:] = tracker.run(None, {"sample": sample, **compass, **history})
    progress, remaining, low, high = estimates[0, :4].tolist()
    reading = {
        "unit": unit,
        "time": fields["time"],
        "theta": theta.item(),
        "radius": radius.item(),
        "mode": mode.item(),
        "progress": progress,
        "remaining": remaining * manifest["horizon"],
        "remaining_low": low * manifest["horizon"],
        "remaining_high": high * manifest["horizon"],
        "model": manifest["id"],
    }
    client.publish(f"stepwatch/units/{unit}/progress", json.dumps(reading))


client = Client(CallbackAPIVersion.VERSION2)
client.on_connect = lambda *_: client.subscribe("plant/+/sensors")
client.on_message = on_message
client.connect("127.0.0.1", port)
client.loop_forever()
