"""The floor for a Python agent on stock paho: receive each message, publish a fixed one, compute nothing.

python relay.py PORT QOS
"""

import sys

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

READING = (
    b'{"unit":"unit-1","time":143,"theta":0.51234,"radius":1.01234,"mode":2,"progress":0.61234,'
    b'"phase":"wearing","remaining":81.12345,"remaining_low":60.12345,"remaining_high":104.12345,'
    b'"status":"ok","model":"0123456789ab"}'
)


def on_message(client, _, message):
    client.publish(f"stepwatch/units/{message.topic.split('/')[1]}/progress", READING)


port, qos = map(int, sys.argv[1:])
client = Client(CallbackAPIVersion.VERSION2)
client.on_connect = lambda *_: client.subscribe("plant/+/sensors", qos)
client.on_message = on_message
client.connect("127.0.0.1", port)
client.loop_forever()
