"""Ways of feeding a Monitor that several tests share."""

import numpy as np


def feed(monitor, values, unit="u", times=None):
    times = [None] * len(values) if times is None else list(times)
    return monitor.update_many([unit] * len(values), np.asarray(values), times)


def events_of(readings, *types):
    return [event for reading in readings for event in reading.events if not types or event.type in types]


def alarms_of(readings):
    return [(event.type, event.name) for event in events_of(readings, "alarm", "cleared")]
