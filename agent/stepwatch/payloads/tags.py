"""Tags: objects that carry one sensor's name and value, such as {"id": "inlet", "v": 3, "q": true}."""

from collections.abc import Container
from functools import lru_cache
from typing import Any

from stepwatch.payloads.fields import NAME_KEYS, Fields, check_name
from stepwatch.payloads.settings import Tags
from stepwatch.values import names
from stepwatch.values.quality import OF_A_VALUE

VALUE_KEYS = (*names.VALUE_KEYS, "Value", "VALUE", "Val")
TAG_NAMES = (*NAME_KEYS, "displayname", "tagname", "tagpath", "nodeid", "variable", "signal", "key", "n")


def tag_of(
    item: dict[str, Any], sought: Container[str], setting: Tags | None = None
) -> tuple[str | None, dict[str, Any]]:
    """The object's name if it is a tag, and the object with its value under that name.

    A number names a tag only if it is `sought`, since a sample may have a number of its own.
    """
    if setting is not None:
        name, path = _at(item, setting.name.split(".")), setting.value.split(".")
        item = _without(item, setting.name)
    else:
        if not (given := _name_keys(tuple(item))) or not (path := _value_path(item)):
            return None, item
        key = next((key for key in given if isinstance(item[key], str) or str(item[key]) in sought), "")
        name = item.get(key) if key else None
        if key and str(name).isdigit():  # it describes the value, and is none itself
            item = _without(item, key) | {f"tags.{key}": name}
    *outer, value_key = path
    holder = _at(item, outer)
    if type(name) not in (str, int) or not isinstance(holder, dict):
        return None, item
    check_name(name := str(name))
    # What stands beside a value that lies deeper, such as its status, belongs to the tag too.
    tag: dict[str, Any] = {}
    for key in outer:
        tag, item = tag | _without(item, key), item[key]
    tag |= holder
    if "t" in tag and "t" not in sought and isinstance(tag.get("q"), bool):  # Kepware's id, v, q, t
        tag["ts"] = tag.pop("t")
    value = tag.pop(value_key, None)
    tag = {f"{name}.{key}" if key == "t" or key.lower() in OF_A_VALUE else key: v for key, v in tag.items()}
    return name, tag | {f"{name}.{value_key if value_key in VALUE_KEYS else 'value'}": value}


def under_its_name(name: str, fields: Fields, unit: str | None) -> Fields:
    """A tag's fields, named so that they can stand beside those of the other tags of its unit."""
    return {
        path if path == unit or path.startswith((f"{name}.", "tags.")) else f"{name}.{path}": value
        for path, value in fields.items()
    }


@lru_cache(maxsize=32)
def _name_keys(keys: tuple[str, ...]) -> tuple[str, ...]:
    """Those that may name a tag, the likeliest first."""
    spelt = {key.lower().replace("_", ""): key for key in keys}
    return tuple(spelt[name] for name in TAG_NAMES if name in spelt)


def _value_path(item: dict[str, Any], keys: tuple[str, ...] = VALUE_KEYS, levels: int = 3) -> list[str]:
    for key in keys:
        if key in item and not isinstance(item[key], dict | list):
            return [key]
        nested = levels > 1 and isinstance(item.get(key), dict)
        if nested and (inner := _value_path(item[key], (*VALUE_KEYS, "Body"), levels - 1)):
            return [key, *inner]
    return []


def _at(value: object, path: list[str]) -> object:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _without(item: dict[str, Any], key: str) -> dict[str, Any]:
    return {other: value for other, value in item.items() if other != key}
