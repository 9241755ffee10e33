"""Reads a YAML file that a person wrote into a typed struct.

The type decides what a value means, never YAML's own guess, so `id: 007` and `unit: no` stay text
and `1e3` is a number.
"""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from difflib import get_close_matches
from math import isfinite
from operator import ge, gt, le, lt
from pathlib import Path
from typing import Any, TypeVar

import yaml
from msgspec import inspect as types

from stepwatch.errors import InputError

T = TypeVar("T")

MAX_FILE_BYTES = 1 << 20
MAX_VALUES = 200_000  # aliases can make a small file enormous
ENCODING_OF_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
TRUTH_OF_WORD = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
UNDECODED = "\N{REPLACEMENT CHARACTER}"
NULL_TAG = "tag:yaml.org,2002:null"


def read_yaml(path: Path, kind: type[T]) -> T:
    """The file as a `kind`, with each `Path` in it taken from the file's folder.

    One item may stand for a list of it. A plain value may stand for a section that needs only its first key.
    """
    try:
        root = yaml.compose(_text_of(path), yaml.SafeLoader)
        if not isinstance(root, yaml.MappingNode):
            raise InputError(f"{path} holds no settings. Write one `key: value` on each line.")
        wanted = types.type_info(kind)
        value: T = _Reader(path, wanted).value(root, wanted, "the file")
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{path}, {_explain(error)}") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path} is not YAML text. Save it as plain text in UTF-8.") from None
    return value


def beside(file: Path, text: str) -> Path:
    """What a path that is written in a file stands for, wherever the program was started."""
    path = Path(text)
    with suppress(RuntimeError):  # no such user, so the tilde is part of a name
        path = path.expanduser()
    return file.absolute().parent / path


def _text_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than {MAX_FILE_BYTES} bytes. Is it the right file?")
    marked = (encoding for mark, encoding in ENCODING_OF_MARK.items() if data.startswith(mark))
    unmarked = "utf-16-be" if data[:1] == b"\0" else "utf-16-le" if data[1:2] == b"\0" else "utf-8-sig"
    # Bytes of a legacy code page do no harm in a comment, so they are refused only inside a value.
    text = data.decode(next(marked, unmarked), errors="replace").rstrip("\x1a\0")
    # Pasted text brings no-break spaces and Markdown's fences. PyYAML takes a tab for a space nowhere.
    text = re.sub(r"(?m)^```\w*", "", text.replace("\N{NO-BREAK SPACE}", " "))
    return re.sub(r"(?<=:)\t+|\t[ \t]*(?=#|\r|\n|\Z)", " ", text)


def _explain(error: yaml.MarkedYAMLError) -> str:
    mark = error.problem_mark or error.context_mark
    line = mark.line + 1 if mark else 1
    if "'\\t'" in (error.problem or ""):
        return f"line {line}: YAML does not allow a tab here. Indent with spaces."
    if "escape" in (error.problem or ""):
        return f"line {line}: a backslash is special in double quotes. Use single quotes."
    since = f" ({error.context}, line {error.context_mark.line + 1})" if error.context_mark else ""
    return (
        f"line {line}: {error.problem}{since}. Check the indentation and the space after each colon, "
        "and put quotes around a value that holds one of { } [ ] # or starts with a symbol."
    )


class _Reader:
    """Walks the file's nodes and the wanted type together."""

    def __init__(self, path: Path, kind: types.Type) -> None:
        self._path = path
        self._values = 0
        self._section_of = {key: section for section, key in _nested_keys(kind)}

    def value(self, node: yaml.Node, kind: types.Type, key: str) -> Any:
        self._values += 1
        if self._values > MAX_VALUES:
            raise self._mistake(node, f"there are more than {MAX_VALUES} values. Use fewer aliases.")
        match kind:
            case types.Metadata():
                return self.value(node, kind.type, key)
            case types.UnionType():
                return self._one_of(node, kind, key)
            case types.StructType():
                return self._struct(node, kind, key)
            case types.DictType() if isinstance(node, yaml.MappingNode):
                pairs = self._pairs(node)
                return {name: self.value(value, kind.value_type, name) for name, _, value in pairs}
            case types.DictType():
                raise self._mistake(node, f"{key} takes `name: value` lines, indented below it.")
            case types.VarTupleType() | types.ListType():
                nodes = node.value if isinstance(node, yaml.SequenceNode) else [node]
                items = [self.value(item, kind.item_type, key) for item in nodes if item.tag != NULL_TAG]
                return items if isinstance(kind, types.ListType) else tuple(items)
            case types.TupleType():
                if not isinstance(node, yaml.SequenceNode) or len(node.value) != len(kind.item_types):
                    raise self._mistake(node, f"{key} takes a list of {len(kind.item_types)} values.")
                return tuple(map(self.value, node.value, kind.item_types, [key] * len(node.value)))
        return self._scalar(node, kind, key)

    def _one_of(self, node: yaml.Node, kind: types.UnionType, key: str) -> Any:
        if node.tag == NULL_TAG and kind.includes_none:
            return None
        options = [option for option in kind.types if not isinstance(option, types.NoneType)]
        if isinstance(node, yaml.ScalarNode):
            options = [option for option in options if not isinstance(option, types.StructType)] or options
        *others, last = options
        for option in others:
            with suppress(InputError):
                return self.value(node, option, key)
        return self.value(node, last, key)

    def _struct(self, node: yaml.Node, kind: types.StructType, key: str) -> Any:
        fields = {field.encode_name: field for field in kind.fields}
        given = {}
        if isinstance(node, yaml.MappingNode):
            for name, name_node, value in self._pairs(node):
                field = fields.get(name)
                if field is None:
                    raise self._mistake(name_node, _unknown_key(name, list(fields), self._section_of))
                if value.value != "" or value.tag != NULL_TAG:  # a key with nothing after it is not set
                    given[field.name] = self.value(value, field.type, name)
        elif isinstance(node, yaml.ScalarNode) and kind.fields[0].required:
            given[kind.fields[0].name] = self.value(node, kind.fields[0].type, key)
        else:
            raise self._mistake(node, f"{key} takes these keys, indented below it: {', '.join(fields)}.")
        if missing := [name for name, field in fields.items() if field.required and field.name not in given]:
            raise self._mistake(node, f"{key} lacks {' and '.join(missing)}. Add what is missing.")
        try:
            return kind.cls(**given)
        except ValueError as error:
            raise self._mistake(node, str(error)) from None

    def _pairs(self, node: yaml.MappingNode) -> list[tuple[str, yaml.Node, yaml.Node]]:
        """A mapping's entries with those that `<<` brings in. YAML itself would let a repeated key win."""
        own: dict[str, tuple[str, yaml.Node, yaml.Node]] = {}
        merged: dict[str, tuple[str, yaml.Node, yaml.Node]] = {}
        for name_node, value in node.value:
            name = self._text(name_node, "a key")
            if name in own:
                raise self._mistake(name_node, f"{name!r} is set twice. Keep one.")
            if name != "<<":
                own[name] = (name, name_node, value)
                continue
            for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                self._values += 1
                if not isinstance(source, yaml.MappingNode) or self._values > MAX_VALUES:
                    raise self._mistake(name_node, "<< takes the alias of a section.")
                merged = {pair[0]: pair for pair in self._pairs(source)} | merged
        return list((merged | own).values())

    def _scalar(self, node: yaml.Node, kind: types.Type, key: str) -> Any:
        text = self._text(node, key)
        value: Any = None
        match kind:
            case types.StrType() if node.tag != NULL_TAG and (text or not kind.min_length):
                return text
            case types.CustomType() if kind.cls is Path and text and node.tag != NULL_TAG:
                return beside(self._path, text)
            case types.BoolType():
                value = TRUTH_OF_WORD.get(text.lower())
            case types.LiteralType():
                value = {str(choice).lower(): choice for choice in kind.values}.get(text.lower())
            case types.IntType() | types.FloatType():
                value = _number(text, kind)
        if value is None:
            raise self._mistake(node, f"{key} must be {_wanted(kind)}, not {text!r}.")
        return value

    def _text(self, node: yaml.Node, key: str) -> str:
        if not isinstance(node, yaml.ScalarNode):
            raise self._mistake(node, f"{key} takes one value. Put quotes around one that starts with {{.")
        text: str = node.value
        if UNDECODED in text or "\0" in text:
            raise self._mistake(node, f"{key} is not UTF-8 text. Save the file as UTF-8.")
        if not node.style and text.startswith(("\u201c", "\u201d", "\u201e", "\u2018", "\u2019", "\u00ab")):
            raise self._mistake(node, f'{key} is in typographic quotes. Use plain ones: ".')
        return text

    def _mistake(self, node: yaml.Node, problem: str) -> InputError:
        return InputError(f"{self._path}, line {node.start_mark.line + 1}: {problem}")


def _number(text: str, kind: types.IntType | types.FloatType) -> float | None:
    whole = isinstance(kind, types.IntType)
    try:
        number = float(text)
    except ValueError:
        return None
    bounds = {gt: kind.gt, ge: kind.ge, lt: kind.lt, le: kind.le}
    within = all(bound is None or holds(number, bound) for holds, bound in bounds.items())
    # In much of the world 10.000 is ten thousand, so it is not taken for ten.
    if not within or not isfinite(number) or (whole and (not number.is_integer() or text.endswith(".000"))):
        return None
    return int(number) if whole else number


def _wanted(kind: types.Type) -> str:
    match kind:
        case types.BoolType():
            return "true or false"
        case types.LiteralType():
            return f"one of {', '.join(map(str, kind.values))}"
        case types.IntType() | types.FloatType():
            bounds = {"above": kind.gt, "at least": kind.ge, "below": kind.lt, "at most": kind.le}
            limits = " and ".join(f"{word} {bound}" for word, bound in bounds.items() if bound is not None)
            number = "a whole number like 1500" if isinstance(kind, types.IntType) else "a number like 2.5"
            return f"{number} ({limits})" if limits else number
    return "some text"


def _unknown_key(name: str, keys: list[str], section_of: dict[str, str]) -> str:
    plain = name.lower().replace("-", "_")
    if plain in section_of and plain not in keys:
        place = f"under {section_of[plain]}" if section_of[plain] else "at the top, not indented"
        return f"unknown key {name!r} here. It belongs {place}."
    longer = [key for key in keys if plain in key.split("_")]
    if close := longer or get_close_matches(plain, keys, n=1):
        return f"unknown key {name!r}. Did you mean {close[0]!r}?"
    return f"unknown key {name!r}. Check its indentation; the keys here are {', '.join(keys)}."


def _nested_keys(kind: types.Type, section: str = "") -> Iterator[tuple[str, str]]:
    """Every key at any depth, with the section that it stands in."""
    match kind:
        case types.StructType():
            for field in kind.fields:
                yield from _nested_keys(field.type, f"{section}.{field.encode_name}".lstrip("."))
                yield section, field.encode_name
        case types.VarTupleType() | types.ListType():
            yield from _nested_keys(kind.item_type, section)
        case types.UnionType():
            for option in kind.types:
                yield from _nested_keys(option, section)
