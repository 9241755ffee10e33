"""The time and memory of `stepwatch train`, start-up and report included."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np


def cost(data: Path, copies: int) -> dict[str, float]:
    """On FD004, the largest subset, repeated under new engine numbers."""
    rows = np.loadtxt(data / "cmapss" / "train_FD004.txt.gz")
    renumbered = [np.c_[rows[:, 0] + copy * rows[-1, 0], rows[:, 1:]] for copy in range(copies)]
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "train_FD004.txt")
        np.savetxt(path, np.concatenate(renumbered), "%.8g")
        return {"rows": copies * len(rows), **measured("train", path, "-o", f"{scratch}/model")}


def measured(*arguments: str | Path) -> dict[str, float]:
    """What one command of stepwatch costs."""
    began = time.monotonic()
    process = subprocess.Popen([sys.executable, "-m", "stepwatch", *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments[0]} failed")
    return {
        "seconds": time.monotonic() - began,
        "CPU seconds": usage.ru_utime + usage.ru_stime,
        "peak MB": usage.ru_maxrss / 1000,
    }
