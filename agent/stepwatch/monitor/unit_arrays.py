"""The arrays that hold every unit's window and tracker state, a row to a unit."""

import numpy as np

from stepwatch.arrays import Floats


class UnitArrays:
    """Rows are handed out and taken back, so the arrays grow only with the most units held at once."""

    def __init__(self, window: int, channels: int, state_size: int, averaged: bool) -> None:
        self.rows: dict[str, int] = {}
        self._free: list[int] = []
        self._shape = window, channels
        self._width = (window + 1) * channels + state_size
        self._adopt(np.zeros((0, self._width), np.float32))
        self.totals = np.zeros((0, 2, channels * averaged))  # the sum and the count of the step under way

    def _adopt(self, table: Floats) -> None:
        window, channels = self._shape
        self._table = table
        self.last = table[:, :channels]  # the newest sample, which need not have been a step
        self.windows = table[:, channels : (window + 1) * channels].reshape(len(table), window, channels)
        self.tracker_states = table[:, (window + 1) * channels :]

    def add(self, unit: str) -> None:
        row = self._free.pop() if self._free else len(self.rows)
        if row == len(self._table):
            grown = np.zeros((max(16, row + row // 2), self._width), np.float32)
            grown[:row] = self._table
            self._adopt(grown)
            self.totals = np.pad(self.totals, ((0, len(grown) - row), (0, 0), (0, 0)))
        self._table[row] = self.totals[row] = 0
        self.rows[unit] = row

    def remove(self, unit: str) -> None:
        self._free.append(self.rows.pop(unit))

    def dump(self, unit: str) -> bytes:
        row = self.rows[unit]
        return b"".join((self._table[row].astype("<f4").tobytes(), self.totals[row].astype("<f8").tobytes()))

    def fits(self, data: bytes) -> bool:
        return len(data) == 4 * self._width + 16 * self.totals.shape[2]

    def fill(self, unit: str, data: bytes) -> None:
        row = self.rows[unit]
        self._table[row] = np.frombuffer(data, "<f4", self._width)
        self.totals[row].flat = np.frombuffer(data[4 * self._width :], "<f8")
