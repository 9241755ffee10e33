"""The public surface as a set of lines, so that what a release had can be looked for in today's."""

import inspect
import json
import re

import msgspec
from typer.main import get_command

import stepwatch
from stepwatch.cli import application
from stepwatch.lerobot.bridge import Bridge
from stepwatch.settings.schema import Settings
from stepwatch_training.recipe import Recipe
from tests.needs import ROOT


def surface():
    parts = flags(), fields("setting", Settings), fields("recipe", Recipe), python_names(), messages()
    recipes = (f"bundled recipe {path.stem}" for path in (ROOT / "configs" / "recipes").iterdir())
    return {line for part in (*parts, recipes) for line in part}


def flags():
    for name, command in get_command(application([])).commands.items():
        for position, parameter in enumerate(command.params):
            if parameter.param_type_name == "argument":
                yield f"command {name} argument {position}"
            else:
                yield from (f"command {name} {flag}" for flag in parameter.opts)


def fields(prefix, kind):
    """The dotted name of each field, through lists and unions."""

    def walk(path, info):
        for field in getattr(info, "fields", ()):
            yield f"{path}{field.encode_name}"
            yield from walk(f"{path}{field.encode_name}.", field.type)
        inner = [getattr(info, name) for name in ("item_type", "value_type", "type") if hasattr(info, name)]
        for each in (*inner, *getattr(info, "types", ())):
            yield from walk(path, each)

    return walk(f"{prefix} ", msgspec.inspect.type_info(kind))


def python_names():
    for owner in (*(getattr(stepwatch, name) for name in stepwatch.__all__), Bridge):
        name = owner.__name__
        yield from (f"python {name} is a {base.__name__}" for base in owner.__mro__ if "Error" in name)
        positions = enumerate(getattr(owner, "__struct_fields__", ()))
        yield from (f"python {name} field {position} {field}" for position, field in positions)
        for member in vars(owner):
            if not member.startswith("_") or (owner, member) == (Bridge, "__init__"):
                yield f"python {name}.{member}"
                yield from _parameters(f"python {name}.{member}", getattr(owner, member))


def _parameters(prefix, function):
    if inspect.isroutine(function):
        for position, each in enumerate(inspect.signature(function).parameters.values()):
            place = "" if each.kind is each.KEYWORD_ONLY else f"{position} "
            yield f"{prefix} takes {place}{each.name}"
            if each.default is not each.empty:
                yield f"{prefix} may omit {each.name}"


def messages():
    for path in (ROOT / "docs" / "schemas").iterdir():
        text = path.read_text()
        yield from (f"message {path.stem} {name}" for name in _properties(json.loads(text)))
        for choices in re.findall(r'"enum": (\[.*?\])', text, re.DOTALL):
            yield from (f"message {path.stem} may say {choice}" for choice in json.loads(choices))


def _properties(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", ())
        schema = list(schema.values())
    for part in schema if isinstance(schema, list) else ():
        yield from _properties(part)
