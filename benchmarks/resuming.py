"""Lets a long benchmark go on where it stopped."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stepwatch.files import replacing


def remembered(path: Path, measure: Callable[..., Any], *arguments: Any) -> Any:
    """What `measure` gives, which is stored as JSON at `path` and read from there the next time."""
    if not path.exists():
        print(f"measuring {path.stem}", file=sys.stderr, flush=True)
        content = json.dumps(measure(*arguments), indent=1).encode()
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(content)
    return json.loads(path.read_text())
