"""Readings and events as an operator would say them."""

from stepwatch.messages import Clock, Estimate, Event
from stepwatch.values.words import duration, printable, rounded, time_unit


def remaining(estimate: Estimate, clock: Clock, horizon: float) -> str:
    if estimate.remaining is None:
        return ""
    return ("≥ " if estimate.at_least else "") + duration(
        horizon if estimate.at_least else estimate.remaining, clock
    )


def interval(estimate: Estimate, clock: Clock, horizon: float) -> str:
    """The 90% interval, in the unit that `remaining` is said in. An end at the horizon is open."""
    low, high = estimate.remaining_low, estimate.remaining_high
    if estimate.remaining is None or low is None or high is None:
        return ""
    _, size = time_unit(horizon if estimate.at_least else estimate.remaining, clock)
    lower, upper, cap = (rounded(amount / size, clock) for amount in (low, high, horizon))
    return f"{lower} or more" if upper == cap else f"{lower} to {upper}"


def happening(event: Event, clock: Clock | None) -> str:
    """An event in one line. Amounts are left out while the unit's clock is unknown."""
    headlines = {
        "phase": f"entered {event.phase}",
        "alarm": f"{event.name} raised",
        "cleared": f"{event.name} cleared",
    }
    details = [headlines.get(event.type, event.type), event.reason]
    if clock and event.duration is not None:
        details[0] = f"{details[0]} after {duration(event.duration, clock)}"
    if clock and event.type == "alarm" and event.remaining is not None:
        details.insert(1, f"{duration(event.remaining, clock)} left")
    if event.channels:
        details.append(f"check {', '.join(event.channels)}")
    if event.failure_mode:
        details.append(f"failure mode: {event.failure_mode}")
    return printable(" · ".join(filter(None, details)))
