"""Splits a fleet among agents that know nothing of each other."""

from functools import lru_cache
from hashlib import blake2b

REMEMBERED_UNITS = 1 << 15  # the others' units are asked about with each of their messages


@lru_cache(REMEMBERED_UNITS)
def share_of(unit: str, shares: int) -> int:
    """Which of the agents, from 1, follows a unit. This must never change, or units lose their history.

    Each agent draws a lot for the unit and the highest wins. So when an agent is added, the only units
    that move are those that it wins.
    """

    def lot(number: int) -> bytes:
        return blake2b(f"{number}/{unit}".encode(errors="surrogatepass"), digest_size=8).digest()

    return max(range(1, shares + 1), key=lot)
