"""When to stop waiting, for each unit that holds a sample back."""

import math

GRAIN_SECONDS = 0.05  # deadlines that fall together share one pass over the units


class Deadlines:
    def __init__(self) -> None:
        self.units: dict[str, float] = {}
        self._resumed: dict[str, float] = {}
        self._earliest = math.inf

    @property
    def due(self) -> float:
        """Never later than the next deadline; infinite if there is none."""
        return 0.0 if self._resumed else self._earliest if self.units else math.inf

    def set(self, unit: str, deadline: float) -> None:
        self._earliest = min(self._earliest, deadline) if self.units else deadline
        self.units[unit] = deadline
        self._resumed.pop(unit, None)

    def resume(self, unit: str, seconds: float) -> None:
        """Wait afresh from the next pass: nothing could arrive while the agent was down."""
        self._resumed[unit] = seconds

    def clear(self, unit: str) -> None:
        self.units.pop(unit, None)
        self._resumed.pop(unit, None)

    def passed(self, now: float) -> list[str]:
        for unit, seconds in list(self._resumed.items()):
            self.set(unit, now + seconds)
        if now < self._earliest:
            return []
        passed = [unit for unit, deadline in self.units.items() if deadline <= now]
        for unit in passed:
            del self.units[unit]
        self._earliest = max(min(self.units.values(), default=math.inf), now + GRAIN_SECONDS)
        return passed
