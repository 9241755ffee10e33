"""Topic patterns coming in, and the topics that stepwatch publishes on."""

import re
from typing import Literal
from urllib.parse import quote, unquote

from msgspec import Struct

from stepwatch.errors import InputError

MAX_TOPIC_BYTES = 65535
PLACEHOLDERS = ("{unit}", "{channel}")

# A broker drops the connection over a control character, a surrogate or a non-character in a topic.
_FORBIDDEN = "\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef" + "".join(
    chr(plane << 16 | last) for plane in range(17) for last in (0xFFFE, 0xFFFF)
)
_ILLEGAL = re.compile(f"[{_FORBIDDEN}]")
_UNSAFE = re.compile(f"[/+#%${_FORBIDDEN}]")
_BRACES = re.compile(r"(\{[^{}/]*\})")


def escape(name: str) -> str:
    """A name as exactly one topic level: what MQTT would act on is percent-encoded, as in a URL."""
    if _UNSAFE.search(name) is None:
        return name
    return _UNSAFE.sub(lambda found: quote(found[0], safe="", errors="surrogatepass"), name)


def unescape(level: str) -> str:
    """Undo `escape`. A level that it cannot have written, such as a device's `50%`, is a name as it is."""
    if "%" not in level:
        return level
    name = unquote(level)
    return name if escape(name) == level else level


class TopicMatch(Struct, frozen=True, gc=False):
    """The names in a topic; None where the pattern has no such placeholder."""

    unit: str | None = None
    channel: str | None = None


class TopicPattern:
    """An MQTT filter in which `{unit}` and `{channel}` stand for a level, or for a part of one."""

    def __init__(self, text: str) -> None:
        if problem := _problem_with(text):
            raise InputError(f"the topic pattern {text!r} {problem}")
        levels = text.split("/")
        self.text = text
        self.filter = "/".join("+" if _BRACES.search(level) else level for level in levels)
        self.has_unit, self.has_channel = (placeholder in text for placeholder in PLACEHOLDERS)
        self._expression = _expression_of(levels)

    def __repr__(self) -> str:
        return f"TopicPattern({self.text!r})"

    def match(self, topic: str) -> TopicMatch | None:
        found = self._expression.fullmatch(topic)
        if found is None:
            return None
        return TopicMatch(
            unescape(found["unit"]) if self.has_unit else None,
            unescape(found["channel"]) if self.has_channel else None,
        )

    def fill(self, unit: str, channel: str | None = None) -> str:
        """The topic that `match` reads these names from."""
        if "+" in self.text or "#" in self.text:
            raise InputError(f"cannot publish to {self.text!r}. Put a name in place of each + and #.")
        names = {"{unit}": unit, "{channel}": channel or ""}
        return _BRACES.sub(lambda found: escape(names[found[0]]), self.text)


def _problem_with(text: str) -> str | None:
    levels = text.split("/")
    if not text:
        return "is empty. Write one like plant/{unit}/sensors."
    if _ILLEGAL.search(text) or len(text.encode()) > MAX_TOPIC_BYTES:
        return "is too long, or holds a character that MQTT forbids."
    if levels[0] in ("$share", "$queue"):
        return (
            "is a shared subscription, which deals one unit's samples out to several agents. "
            "Split the fleet by topic or by share instead."
        )
    if "#" in levels[:-1] or any(len(level) > 1 and {"+", "#"} & set(level) for level in levels):
        return "misplaces a wildcard: + and # fill a whole level, and # comes last."
    if {"{", "}"} & set(text.replace("{unit}", "").replace("{channel}", "")):
        return "has an unknown placeholder. Use {unit} and {channel}."
    if any(text.count(placeholder) > 1 for placeholder in PLACEHOLDERS):
        return "repeats a placeholder. Write + for a level that does not matter."
    if "}{" in text:
        return "needs a separator between {unit} and {channel}."
    return None


def _expression_of(levels: list[str]) -> re.Pattern[str]:
    def of_level(level: str) -> str:
        if level == "+":
            return "[^/]*"
        # Where two names share a level, the first ends at the first separator.
        ending = "+?" if level.count("{") > 1 else "+"
        return "".join(
            f"(?P<{part[1:-1]}>[^/]{ending})" if part in PLACEHOLDERS else re.escape(part)
            for part in _BRACES.split(level)
        )

    if levels == ["#"]:
        return re.compile(".*", re.DOTALL)
    if levels[-1] == "#":
        return re.compile("/".join(map(of_level, levels[:-1])) + "(?:/.*)?", re.DOTALL)
    return re.compile("/".join(map(of_level, levels)))


class OutputTopics:
    """The topics under one prefix."""

    def __init__(self, prefix: str = "stepwatch") -> None:
        prefix = prefix.rstrip("/")
        if not prefix or prefix.startswith("$") or set("+#{}") & set(prefix) or _ILLEGAL.search(prefix):
            raise InputError(
                f"{prefix!r} cannot be a prefix. Use plain topic levels, such as site/stepwatch."
            )
        self.prefix = prefix
        self._own = (f"{prefix}/units/", f"{prefix}/agents/")

    def progress(self, unit: str) -> str:
        return f"{self.prefix}/units/{escape(unit)}/progress"

    def event(self, unit: str) -> str:
        return f"{self.prefix}/units/{escape(unit)}/event"

    def health(self, unit: str) -> str:
        return f"{self.prefix}/units/{escape(unit)}/health"

    def status(self, agent: str) -> str:
        return f"{self.prefix}/agents/{escape(agent)}/status"

    def units(self, leaf: Literal["progress", "event", "health", "command"]) -> TopicPattern:
        """One kind of topic, for every unit."""
        return TopicPattern(f"{self.prefix}/units/{{unit}}/{leaf}")

    def agents(self) -> TopicPattern:
        """Every agent's status. A match gives the agent's id as its `unit`."""
        return TopicPattern(f"{self.prefix}/agents/{{unit}}/status")

    def owns(self, topic: str) -> bool:
        """Whether a topic is stepwatch's own, and so never a sample, however wide an input's pattern is."""
        return topic.startswith(self._own)
