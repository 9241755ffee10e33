"""Finds the files that ship with stepwatch."""

from pathlib import Path


def bundled(name: str) -> Path:
    """A path under `configs/` or `systemd/`: inside the package in a wheel, at the root of a checkout."""
    package = Path(__file__).parent
    in_wheel = package / "bundled"
    return (in_wheel if in_wheel.is_dir() else package.parents[1]) / name
