"""Influx line protocol: `measurement,tag=text field=1.5,other=2i 1700000000000000000`, a sample a line."""

import math
import re

from stepwatch.payloads.fields import Fields, check_size, measurement_fields
from stepwatch.payloads.rejects import UnusableError, shown

# Every repeat is possessive, so a line that does not match fails in linear time.
_WORD = r"(?:[^\\, =\n]++|\\.)++"
_PAIR = rf'({_WORD})=("(?:[^"\\]|\\[\s\S])*+"|{_WORD})'
_LINE = re.compile(
    rf"(?P<name>(?:[^\\, \n]|\\.)++)(?P<tags>(?:,{_WORD}={_WORD})*+) ++"
    rf"(?P<values>{_PAIR}(?:,{_PAIR})*+)(?: ++(?P<time>-?[0-9]{{1,20}}))?"
)
_NOT_BLANK = re.compile(r"\S")
_PAIRS = re.compile(_PAIR)
_ESCAPED = re.compile(r'\\([ ,="\\])')
_INTEGER = re.compile(r"-?[0-9]{1,20}[iu]")
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}


def samples_in_lines(payload: bytes) -> list[Fields]:
    """A line that cannot be read refuses the whole message: it may have been cut short."""
    lines = [line.strip() for line in _lines(payload.decode("utf-8-sig", errors="replace").rstrip("\0"))]
    lines = [line for line in lines if line and not line.startswith("#")]
    check_size(len(lines), 0, payload.count(b"="))
    return [_fields_of(line) for line in lines]


def _lines(text: str) -> list[str]:
    """A newline ends a line, except within a field's quotes."""
    if '"' not in text:
        return text.split("\n")
    lines, at = [], 0
    while start := _NOT_BLANK.search(text, at):
        at = start.start()
        found = None if text[at] == "#" else _LINE.match(text, at)
        end = text.find("\n", found.end() if found else at)
        end = len(text) if end < 0 else end
        lines.append(text[at:end])
        at = end
    return lines


def _fields_of(line: str) -> Fields:
    check_size(0, line.count("="))
    found = _LINE.fullmatch(line)
    if found is None:
        raise UnusableError(
            "malformed",
            f"{shown(line)} is neither JSON nor Influx line protocol. "
            "For a lone value on each topic, put {channel} in the topic pattern.",
        )
    tags: Fields = {_unescaped(key): _unescaped(text) for key, text in _PAIRS.findall(found["tags"])}
    values = {_unescaped(key): _value(text) for key, text in _PAIRS.findall(found["values"])}
    fields = measurement_fields(_unescaped(found["name"]), tags, values)
    return fields | {"timestamp": int(found["time"])} if found["time"] else fields


def _unescaped(text: str) -> str:
    return _ESCAPED.sub(r"\1", text) if "\\" in text else text


def _value(text: str) -> object:
    """What is not a finite number stays text, to be reported as such."""
    try:
        return number if math.isfinite(number := float(text)) and "_" not in text else text
    except ValueError:
        pass
    if text.startswith('"'):
        return _unescaped(text[1:-1])
    return int(text[:-1]) if _INTEGER.fullmatch(text) else _BOOLEANS.get(text.lower(), text)
