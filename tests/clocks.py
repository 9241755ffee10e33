"""Clocks at fault. Each gives the times of one run of so many samples, and goes wrong at the given one."""

from hypothesis import strategies as st

STEP = 600
WINTER = 1_737_352_800  # 2025-01-20 06:00
SUMMER_ENDS = 1_761_447_600  # 2025-10-26 03:00, as a clock in Berlin would have shown
DAY = 86400

# A clock is set to one of these, and runs on from there.
SETTINGS = st.sampled_from([0, 1, 2, 8, -32768, 32760, 65530, 2**32 - 3, 946_684_800, WINTER, SUMMER_ENDS])
CLOCKS = st.lists(st.tuples(SETTINGS | st.integers(0, 300), st.integers(1, 25)), min_size=1, max_size=6)


def times_of(clock, step):
    return [start + step * place for start, samples in clock for place in range(samples)]


def register(bits, signed=False):
    size = 2**bits
    half = size // 2 * signed
    return lambda samples, at: [(place - at) % size - half for place in range(samples)]


def wrong_for(count, wrong):
    """`wrong` is given the true time, and the samples since the trouble began."""

    def times(samples, at):
        right = [WINTER + STEP * place for place in range(samples)]
        return [
            wrong(time, place - at) if at <= place < at + count else time for place, time in enumerate(right)
        ]

    return times


TROUBLES = {
    "16 bits": register(16),
    "signed 16 bits": register(16, signed=True),
    "32 bits": register(32),
    "signed 32 bits": register(32, signed=True),
    "1970 once": wrong_for(1, lambda *_: 8),
    "1970 twice": wrong_for(6, lambda _, since: 8 + STEP * (since % 3)),
    "2000 from then on": wrong_for(10**6, lambda _, since: 946_684_800 + STEP * since),
    "0 for a while": wrong_for(3, lambda *_: 0),
    "2016": wrong_for(4, lambda _, since: 1_451_606_400 + STEP * since),
    "2099": wrong_for(1, lambda *_: 4_070_908_800),
    "a day fast": wrong_for(5, lambda time, _: time + DAY),
    "a month slow": wrong_for(5, lambda time, _: time - 30 * DAY),
    "a month slow from then on": wrong_for(10**6, lambda time, _: time - 30 * DAY),
    "summer time": lambda samples, at: [
        SUMMER_ENDS + STEP * (place - at) - 3600 * (place >= at) for place in range(samples)
    ],
}
