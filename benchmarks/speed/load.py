"""The messages of a fleet, made from the lives in a recording."""

import json
from collections.abc import Iterator
from itertools import chain, count, cycle, islice

import numpy as np

from stepwatch.recordings import Recording

Messages = Iterator[tuple[str, bytes]]  # topic and payload, without end

STRIDE = 37  # a prime, to spread the units over their lives


class Load:
    """Every sample is JSON already, so that sending one costs next to nothing."""

    def __init__(self, recording: Recording) -> None:
        self._lives = [
            [
                json.dumps({"time": int(time), **dict(zip(recording.channels, row, strict=True))}).encode()
                for time, row in zip(run.times, run.values.astype(str).astype(float).tolist(), strict=True)
            ]
            for run in recording.runs
        ]

    def fleet(self, units: int, samples_a_message: int = 1) -> Messages:
        """Units of all ages take turns. Each fails and begins again, so events come as in a real fleet."""
        senders = [(topic_of(number), self._samples(number)) for number in range(units)]
        for topic, samples in cycle(senders):
            if samples_a_message == 1:
                yield topic, next(samples)
            else:
                yield topic, b"[" + b",".join(islice(samples, samples_a_message)) + b"]"

    def coming_and_going(self, units: int) -> Messages:
        """As many units at a time, each of which lives once and is followed by one with a new name."""
        numbers = count()

        def place() -> Messages:
            for number in numbers:
                topic = topic_of(number)
                yield from ((topic, sample) for sample in self._lives[number % len(self._lives)])

        return map(next, cycle([place() for _ in range(units)]))

    def _samples(self, number: int) -> Iterator[bytes]:
        lives = (self._lives[turn % len(self._lives)] for turn in count(number))
        first = next(lives)
        return chain(first[number * STRIDE % len(first) :], chain.from_iterable(lives))


def arms(recording: Recording, count: int, hertz: float) -> Messages:
    """Arms take turns, each at another point of another episode. Frames are interpolated to this rate."""
    episodes = [
        np.stack([np.interp(times, run.times, channel) for channel in run.values.T], axis=1).round(5).tolist()
        for run in recording.runs
        for times in [np.arange(run.times[0], run.times[-1], 1 / hertz)]
    ]

    def frames(number: int) -> Messages:
        rows = chain.from_iterable(islice(cycle(episodes), number, None))
        for frame, row in enumerate(islice(rows, number * STRIDE, None), number):
            fields = {"time": round(frame / hertz, 4), **dict(zip(recording.channels, row, strict=True))}
            yield topic_of(number), json.dumps(fields).encode()

    return map(next, cycle([frames(number) for number in range(count)]))


def topic_of(number: int) -> str:
    return f"plant/unit-{number}/sensors"
