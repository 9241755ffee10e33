"""Numbers, durations and foreign text as an operator would say them."""

from stepwatch.messages import Clock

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
    number = rounded(amount / size, clock)
    return "1 cycle" if number == "1" else f"{number} {name}"


def age(seconds: float) -> str:
    name, size = time_unit(seconds, "seconds")
    return f"{int(seconds / size):,} {name}"


def on_the_clock(amount: float, clock: Clock) -> str:
    name, size = time_unit(amount, clock)
    return "1 cycle" if (name, amount) == ("cycles", 1) else f"{significant(amount / size)} {name}"


def rounded(number: float, clock: Clock) -> str:
    return f"{number:,.{int(clock == 'seconds' and number < 9.95)}f}"


def significant(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.{4 if abs(value) >= 10 else 3}g}"
