"""Finds the column, field or key that a name stands for."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

from stepwatch.errors import InputError

VALUE_KEYS = ("value", "v", "val")  # under which a sensor's reading stands beside its time and quality
JOINT_ARRAYS = {"position": "pos", "velocity": "vel", "effort": "effort"}  # of a ROS JointState
MAX_ENDING_LEVELS = 6  # a longer name must be the whole path

_VALUE_ENDING = re.compile(rf"(?:\.(?:{'|'.join(VALUE_KEYS)}))+(?:\.body)?$")  # OPC UA may wrap it in a Body
_JOINT_ENDINGS = {".pos": (".position", ""), ".vel": (".velocity",)}  # a joint's position is the joint
_SEPARATOR = re.compile(r"[./]|;s=")  # the last as in the OPC UA node ns=2;s=speed

Distance = tuple[int, int]  # the levels dropped from the front of a path, and how its end was respelt


class AmbiguousNameError(InputError):
    def __init__(self, name: str, paths: list[str]) -> None:
        super().__init__(f"{name!r} could be any of {', '.join(map(repr, paths[:5]))}. Rename all but one.")
        self.name, self.paths = name, paths


@lru_cache(maxsize=128)
def canonical(name: str) -> str:
    """A name without its letter case, spaces and underscores, which people do not keep straight."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold())


def bare(name: str) -> str:
    """A canonical name without its unit of measure: `Time (s)` is the time."""
    return re.sub(r"(?<=.)[(\[].*[)\]]$", "", canonical(name))


def sensor_of(path: str) -> str:
    """A canonical path without the key of its value: `Inlet.Value` is `inlet`."""
    return _VALUE_ENDING.sub("", canonical(path))


def spellings(path: str) -> dict[str, Distance]:
    """The canonical names that a path answers to, each with how far it strays (less is nearer)."""
    path = canonical(path)
    forms = [path, path.removesuffix(".value"), sensor_of(path)]
    for ending, others in _JOINT_ENDINGS.items():
        if path.endswith(ending):
            forms += [path.removesuffix(ending) + other for other in others]
    names: dict[str, Distance] = {}
    for altered, form in enumerate(dict.fromkeys(forms)):
        starts = [0, *[found.end() for found in _SEPARATOR.finditer(form)][-MAX_ENDING_LEVELS:]]
        for levels_dropped, start in enumerate(starts):
            names.setdefault(form[start:], (levels_dropped, altered))
    return names


def answering(name: str, paths: Iterable[str]) -> list[str]:
    """The paths that come nearest to a name."""
    paths, key = list(paths), canonical(name)
    found = {path: distance for path in paths if (distance := spellings(path).get(key))}
    least = min(found.values(), default=None)
    return [name] if name in paths else [path for path in found if found[path] == least]


def assign(names: Iterable[str], paths: Iterable[str]) -> dict[str, str]:
    """The path of each name that has one: the path that it equals, or else the only one that ends with it.

    With the names `temp` and `oil.temp`, the path `data.oil.temp` goes to the second alone.
    """
    names, paths = list(names), dict.fromkeys(paths)
    exact = paths.keys() & names
    if len(exact) == len(set(names)):
        return {name: name for name in names}
    claims: dict[str, dict[str, Distance]] = defaultdict(dict)
    keys = set(map(canonical, names))
    for path in [path for path in paths if path not in exact]:
        fits = {key: distance for key, distance in spellings(path).items() if key in keys}
        for key in [key for key in fits if fits[key] == min(fits.values())]:
            claims[key][path] = fits[key]
    found = {}
    for name in names:
        fits = {name: (0, 0)} if name in exact else claims[canonical(name)]
        # Of two paths that merely end with a name, neither is preferred, however deep they lie.
        fitting = [path for path, (levels_dropped, _) in fits.items() if not levels_dropped] or list(fits)
        if len(fitting) > 1:
            raise AmbiguousNameError(name, fitting)
        if fitting:
            found[name] = fitting[0]
    return found
