"""A message's time, or the reason for which it is rejected."""

from math import isnan

from stepwatch.payloads.rejects import UnusableError, shown
from stepwatch.values.timestamps import TimeUnit, seconds_or_count


def read_time(value: object, unit: TimeUnit | None) -> float | None:
    """Seconds or a count; None if the device left the time out."""
    if value is None:
        return None
    if not isnan(time := seconds_or_count(value, unit)):
        return time
    raise UnusableError(
        "bad_time",
        f"the time {shown(value)} is neither a count, a Unix time nor an ISO 8601 date. "
        "Set `time_unit` if it runs from another start, `time_field` to use another, or `ignore_time`.",
    )
