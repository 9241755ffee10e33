"""The arrays that hold every unit's window and tracker state, a row to a unit."""

import numpy as np

from stepwatch.arrays import Floats


class UnitArrays:
    """Rows are handed out and taken back, so the arrays grow only with the most units held at once."""

    def __init__(self, window: int, channels: int, state_size: int) -> None:
        self.rows: dict[str, int] = {}
        self._free: list[int] = []
        self._shape = window, channels
        self._width = (window + 1) * channels + state_size
        self._adopt(np.zeros((0, self._width), np.float32))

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
        self._table[row] = 0
        self.rows[unit] = row

    def remove(self, unit: str) -> None:
        self._free.append(self.rows.pop(unit))

    def dump(self, unit: str) -> bytes:
        row: Floats = self._table[self.rows[unit]]
        return row.astype("<f4", copy=False).tobytes()

    def fits(self, data: bytes) -> bool:
        return len(data) == 4 * self._width

    def fill(self, unit: str, data: bytes) -> None:
        self._table[self.rows[unit]] = np.frombuffer(data, "<f4")
