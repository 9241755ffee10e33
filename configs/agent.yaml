# Settings for `stepwatch run --config agent.yaml`. Try them first with `stepwatch check`.
# A path is taken from the folder of this file. A line that is commented out shows the default,
# or an example where it says so.

broker:
  url: mqtt://localhost:1883 # or mqtts://, ws://, wss://
  # username: stepwatch # example
  # password_file: password.txt # example; or set STEPWATCH_PASSWORD
  # ca_file: plant-ca.pem # example; without it, TLS trusts the system's authorities
  # cert_file: gateway.pem # example: a client certificate
  # key_file: gateway.key # example: its key
  # keepalive: 30
  # client_id: gateway-1 # example: where the broker's rules ask for a certain one
  # alpn: x-amzn-mqtt-ca # example: AWS IoT on port 443
  # mqtt_version: 5 # example; without it, 5 is tried and then 3.1.1

# SIGHUP (`systemctl reload stepwatch`) reads this section again, and swaps the models in.
models:
  - folder: model # what `stepwatch train` or `stepwatch export` wrote
    inputs:
      - topic: plant/{unit}/sensors # the format is told from each message
        # unit_field: device.id # example: where the topic does not name the unit
        # time_field: meta.sent # example: where it is not time, timestamp or ts
        # channels: # example: fields that the model knows by another name, or in other units
        #   sensor2: inlet.temperature
        #   sensor7: {field: pressure_bar, scale: 14.504}
    # A threshold is a count if the model counts cycles. Otherwise it is seconds, or 90s, 15min, 48h, 7d.
    # warning: 50 # example: the remaining life that raises `warning`; unset, the model decides
    # critical: 25 # example: the same for `critical`
    # stalled: 3s # example: how long a robot may stand still in mid-task
    # mid_life: false # true where machines are already worn when the agent first meets them
    # stale_seconds: 900 # example: silence that raises `stale`, 0 for never; unset, 300 or three samples
    # progress_every: 1 # publish every nth reading; 0 for none
    # sensitivity: 1.0 # multiplies `anomaly`: above 1 alarms sooner, below 1 later
    # idle: speed < 100 # example: when a machine is off, or never; unset, the model decides
    # max_delay: 0.25 # example: seconds for which samples may gather; unset, 0.25 for wear and 0 for a task

# id: gateway-1 # example: the default is the host's name. No two agents on a broker may share one
# state: state # example: a folder that keeps units and undelivered events across restarts
# http: 127.0.0.1:9108 # example: serve /healthz and /metrics
# prefix: stepwatch # of every topic that the agent publishes on
# commands: false # true obeys {"action": "reset"} on <prefix>/units/<unit>/command
# health_seconds: 10 # how far a unit's retained health may lag behind its readings

# share: # several agents on the same topics split the units among them
#   number: 1
#   of: 1

# limits:
#   units: 10000
#   evict_after_seconds: 60 # when there is no room, a unit silent for this long gives up its place
#   outbox: 50000 # events that wait for the broker
