"""Writes docs/schemas from the message types: python -m tests.payloads.schemas"""

import json

import msgspec

from stepwatch.messages import Event, Health, Progress
from stepwatch.payloads.command import Command
from stepwatch.service.status import AgentStatus
from tests.needs import ROOT

FOLDER = ROOT / "docs" / "schemas"
TYPES = {"progress": Progress, "event": Event, "health": Health, "command": Command, "status": AgentStatus}


def schema(name):
    generated = msgspec.json.schema(TYPES[name])
    definitions = generated["$defs"]
    own = definitions.pop(TYPES[name].__name__) | {"title": f"stepwatch {name}"}
    own["description"] = f"A message on a stepwatch {name} topic."
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **own} | (
        {"$defs": definitions} if definitions else {}
    )


if __name__ == "__main__":
    for name in TYPES:
        (FOLDER / f"{name}.json").write_text(json.dumps(schema(name), indent=2) + "\n")
