"""Numbers and events as an operator would say them."""

from stepwatch.messages import Clock, Estimate, Event

LONGEST_TEXT = 300
TIME_UNITS = (("days", 86400), ("h", 3600), ("min", 60))


def printable(text: str, longest: int = LONGEST_TEXT) -> str:
    """Foreign text, cut short, with the characters spelled out that would steer a terminal."""
    if len(text) > longest:
        text = text[:longest] + "…"
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def time_unit(amount: float, clock: Clock) -> tuple[str, int]:
    """The unit in which `amount` reads best, and its size on the clock."""
    if clock == "counter":
        return "cycles", 1
    return next(((name, size) for name, size in TIME_UNITS if amount >= 2 * size), ("s", 1))


def duration(amount: float, clock: Clock) -> str:
    name, size = time_unit(amount, clock)
    number = _rounded(amount / size, clock)
    return "1 cycle" if number == "1" else f"{number} {name}"


def age(seconds: float) -> str:
    name, size = time_unit(seconds, "seconds")
    return f"{int(seconds / size):,} {name}"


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
    lower, upper, cap = (_rounded(amount / size, clock) for amount in (low, high, horizon))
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


def _rounded(number: float, clock: Clock) -> str:
    return f"{number:,.{int(clock == 'seconds' and number < 9.95)}f}"
