"""A column whose texts repeat, such as names: each text once, and a small number for each row."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stepwatch.arrays import Flags, Integers


@dataclass(frozen=True)
class Coded:
    texts: list[str]  # all different, in the order in which they first appear
    codes: NDArray[Any]  # (rows,) positions in `texts`

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Coded":
        numbers: dict[str, int] = {}
        codes = np.array([numbers.setdefault(cell, len(numbers)) for cell in cells], np.int64)
        return cls(list(numbers), codes.astype(np.min_scalar_type(len(numbers))))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> str:
        return self.texts[int(self.codes[row])]

    def __iter__(self) -> Iterator[str]:
        return map(self.texts.__getitem__, self.codes.tolist())

    def renamed(self, name_of: Callable[[str], str]) -> "Coded":
        """Texts that get the same name become one."""
        names = Coded.of(map(name_of, self.texts))
        return Coded(names.texts, names.codes[self.codes])

    def where(self, holds: Callable[[str], object]) -> Flags:
        """For each row, whether its text passes a test."""
        rows: Flags = np.array([bool(holds(text)) for text in self.texts])[self.codes]
        return rows

    def take(self, rows: Integers) -> "Coded":
        """Some of the rows. Texts that they lack stay in the list."""
        return Coded(self.texts, self.codes[rows])


def grouped(first: Coded, second: Coded) -> dict[tuple[str, str], Integers]:
    """The rows of each pair of texts that occurs."""
    width = len(second.texts)
    pairs = first.codes.astype(np.min_scalar_type(len(first.texts) * width)) * width + second.codes
    order = np.argsort(pairs, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(pairs[order])) + 1)
    return {(first[rows[0]], second[rows[0]]): rows for rows in groups if len(rows)}
