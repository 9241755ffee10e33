"""Readings and events as an operator would say them."""

from collections.abc import Mapping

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


def score(anomaly: float) -> str:
    """A score below the alarm level of 1 is never rounded up to it."""
    return f"{anomaly:,.0f}" if anomaly >= 9.95 else f"{min(anomaly, 0.9) if anomaly < 1 else anomaly:.1f}"


def direction(deviation: float) -> str:
    return "down" if deviation < 0 else "up"


def moves(deviations: Mapping[str, float]) -> str:
    return printable(", ".join(f"{channel} {direction(by)}" for channel, by in deviations.items()))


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
    if event.anomalous:
        details.append("anomalous" + (f", peak {score(event.anomaly)}" if event.anomaly else ""))
    if event.name == "anomaly" and event.phase:
        details[0] = f"{details[0]} in {event.phase}"
    if event.deviations:
        details.append(moves(event.deviations))
    elif event.channels:
        details.append(f"check {', '.join(event.channels)}")
    if event.failure_mode:
        details.append(f"failure mode: {event.failure_mode}")
    return printable(" · ".join(filter(None, details)))
