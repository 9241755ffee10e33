"""Runs the edge tests on the ends of what pyproject.toml allows: `make test-versions`.

python -m tests.versions lowest    each dependency at its lowest version, on this Python
python -m tests.versions newest    each at its newest, on this Python
"""

import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = ("values", "model", "monitor", "mqtt", "display", "payloads", "settings", "service")
COMMANDS = ("check", "help", "init", "record", "replay")
TESTS = [*(f"tests/{name}" for name in FOLDERS), *(f"tests/commands/test_{name}.py" for name in COMMANDS)]
# amqtt would bring versions of its own, and RabbitMQ only time. Each msgspec orders a schema its own way.
CHOSEN = "not without_mqtt_5 and not rabbitmq and not schema_is_current"


def main(end):
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    lowest = dict(re.match(r"([\w-]+)>=([\d.]+)", need).groups() for need in needs)
    folder = ROOT / "build" / f"versions-{end}"
    venv.create(folder, clear=True, with_pip=True)

    def run(*arguments, **options):
        command = [folder / "bin" / "python", "-m", *arguments]
        return subprocess.run(command, cwd=ROOT, check=True, text=True, **options).stdout

    def install(*wanted):
        run("pip", "install", "--quiet", "--disable-pip-version-check", *wanted)
        frozen = run("pip", "freeze", stdout=subprocess.PIPE).lower().split()
        print(
            f"Python {sys.version.split()[0]}:",
            *(it for it in frozen if it.split("==")[0] in lowest),
            flush=True,
        )

    pins = [f"{name}=={version}" for name, version in lowest.items()] if end == "lowest" else []
    install("--editable", ".", "pytest", "hypothesis", "jsonschema", *pins)
    run("pytest", "-q", "-k", CHOSEN, *TESTS)
    if pins:  # pip may pair an old ONNX Runtime with any numpy
        install("--upgrade", "numpy")
        run("pytest", "-q", "tests/model")


if __name__ == "__main__":
    if sys.argv[1:] not in (["lowest"], ["newest"]):
        sys.exit(__doc__)
    main(sys.argv[1])
