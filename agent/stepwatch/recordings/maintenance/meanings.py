"""What the words of a maintenance log mean, and which unit of the history each of its names is."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, get_args

from stepwatch.errors import InputError
from stepwatch.recordings.names import find, listed

Meaning = Literal["failure", "service", "restart", "ignore"]
MEANINGS: tuple[Meaning, ...] = get_args(Meaning)
ALL_OTHERS = "*"


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{'|'.join(words.split()).replace('_', ' ?')})\b")


FAILED = _any_of(r"fail\w* break_downs? broke\w* seiz\w+ burst burn[te]d?_out ruptured faults?")
RENEWED = _any_of(r"replac\w+ repair\w* overhaul\w* rebuil\w+ refurb\w+ recondition\w+ renew\w* swap\w*")
LOOKED_AT = _any_of(
    r"inspect\w* check\w* lubric\w+ (?:re)?greas\w+ clean\w* (?:re)?calibrat\w+ paint\w* notes? comments? "
    r"remarks? audit visit survey oil_(?:change|sample|top_up) walk_down"
)
RESTARTED = _any_of(r"re_start\w* start_up (?:back|returned)_(?:in|to)_(?:service|operation) resumed")
INSTALLED = _any_of(r"install\w* commission\w*")
MAINTAINED = _any_of(r"maintenance servic\w+ pm")
PLANNED = _any_of("planned scheduled preventi?ve preventative")
UNPLANNED = _any_of("un_planned un_scheduled corrective emergency")
NOTHING_FOUND = _any_of(r"(?:no|without)_(?:signs?_of_)?(?:fault|failure|damage|defect|finding|repair)s?")
# Beside these, a failure may not have happened, or may not be the machine's own.
DOUBTFUL = _any_of(
    r"no not non never before pre avoid\w* prevent risk false near\w* almost possibl\w+ suspect\w* imminent "
    r"cancel\w* postponed deferred ordered needed needs required recommended requested awaiting pending "
    r"sensors? transmitters? gauges? power mains network comm(?:s|unications?)"
)


def words_of(text: str) -> str:
    """An entry without its case and punctuation, as it is matched and as it can be typed in a flag."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", text))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def usual_meaning(text: str) -> Meaning | None:
    """What an entry means in English, or None where a wrong guess could invent a failure or lose one."""
    words, all_well = NOTHING_FOUND.subn(" ", words_of(text))
    failed, renewed, looked_at = FAILED.search(words), RENEWED.search(words), LOOKED_AT.search(words)
    if looked_at and not (failed or renewed):
        return "ignore"
    if DOUBTFUL.search(words) or "?" in text:
        return None
    if RESTARTED.search(words) and not failed:
        return "service" if renewed else "restart"
    if failed:
        return None if (looked_at and not renewed) or PLANNED.match(words) else "failure"
    if renewed or INSTALLED.search(words) or MAINTAINED.search(words):
        return "failure" if UNPLANNED.search(words) else "service"
    if PLANNED.fullmatch(words) or UNPLANNED.fullmatch(words):
        return "failure" if UNPLANNED.fullmatch(words) else "service"
    return "ignore" if all_well else None


def pairs_of(flag: str, items: Sequence[str]) -> dict[str, str]:
    """The two sides of each A=B in a flag."""
    pairs = {}
    for item in items:
        left, equals, right = map(str.strip, item.rpartition("="))
        if not (equals and right):
            raise InputError(f"{flag} takes pairs such as A=B, with commas between them, not {item!r}.")
        pairs[left] = right
    return pairs


class EventWords:
    """The usual words, and those that `--log-events` explains."""

    def __init__(self, given: Sequence[str]) -> None:
        self._given: dict[str, Meaning] = {}
        for words, text in pairs_of("--log-events", given).items():
            meaning = next((meaning for meaning in MEANINGS if meaning == text.lower()), None)
            if meaning is None:
                raise InputError(f"--log-events gives {words!r} as {text!r}. Choose from {listed(MEANINGS)}.")
            self._given[words if words == ALL_OTHERS else words_of(words)] = meaning

    def meaning(self, text: str) -> Meaning | None:
        """Of the user's phrases that stand in an entry, the longest decides."""
        words = words_of(text)
        if own := [phrase for phrase in self._given if f" {phrase} " in f" {words} "]:
            return self._given[max(own, key=len)]
        return usual_meaning(text) or self._given.get(ALL_OTHERS)


class UnitNames:
    """The units of a history, under the names that a log gives them."""

    def __init__(self, names: Sequence[str], given: Sequence[str]) -> None:
        self.names = names
        self._loosely: dict[str, str | None] = {}
        for name in names:
            self._loosely[_loose(name)] = None if _loose(name) in self._loosely else name
        self._given: dict[str, str | None] = {}
        for written, meant in pairs_of("--log-units", given).items():
            unit = self._spelled(meant)
            if unit is None and meant.lower() != "ignore":
                raise InputError(
                    f"--log-units gives {written!r} as {meant!r}. Choose from {listed(names)}, or ignore."
                )
            self._given[written if written == ALL_OTHERS else _loose(written)] = unit

    def find(self, written: str) -> str | None:
        if _loose(written) in self._given:
            return self._given[_loose(written)]
        return self._spelled(written) or self._given.get(ALL_OTHERS)

    def is_settled(self, written: str) -> bool:
        """Whether a name is a unit's, or is to be ignored."""
        return bool(self.find(written) or {_loose(written), ALL_OTHERS} & self._given.keys())

    def _spelled(self, written: str) -> str | None:
        loose = _loose(written)
        return self._loosely[loose] or find(written, self.names) if loose in self._loosely else None


def _loose(name: str) -> str:
    """`P-01` and `p 1` are one name. So are 7 and the 7.0 of a spreadsheet."""
    parts = re.findall(r"[^\W\d_]+|\d+", words_of(re.sub(r"^(\d+)[.,]0+$", r"\1", name.strip())))
    return "".join(f"{int(part)}." if part.isdecimal() else part for part in parts)
