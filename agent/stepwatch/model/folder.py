"""Opens a model folder: a manifest and the two graphs that it vouches for."""

import hashlib
import os
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from stepwatch.arrays import Floats
from stepwatch.errors import ModelError
from stepwatch.model.graph import Graph, LoneStep, tracker_inputs
from stepwatch.model.manifest import FORMAT, Manifest

MANIFEST, ENCODER, TRACKER = "manifest.json", "encoder.onnx", "tracker.onnx"
COPY_AGAIN = "Copy the whole folder again, or make it anew with `stepwatch export`."


class _Versioned(msgspec.Struct):
    format: int


def read_manifest(folder: str | os.PathLike[str]) -> Manifest:
    """The folder's manifest, checked. The graphs are left unopened."""
    path = Path(folder) / MANIFEST
    if not Path(folder).is_dir():
        raise ModelError(f"{folder} is not a folder. Give the model folder that `stepwatch train` wrote.")
    text = _read(path).removeprefix(b"\xef\xbb\xbf")  # an editor may have added a byte-order mark
    try:
        version = msgspec.json.decode(text, type=_Versioned).format
        if version > FORMAT:
            raise ModelError(
                f"{path} has format {version}, from a newer stepwatch; this one reads up to {FORMAT}. "
                "Upgrade stepwatch."
            )
        return msgspec.json.decode(text, type=Manifest)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise ModelError(f"{path} is damaged: {error}. Undo the edit, or copy the folder again.") from None


def checksum(graph: bytes) -> str:
    return hashlib.sha256(graph).hexdigest()


class Model:
    """A manifest with its encoder and tracker."""

    def __init__(self, manifest: Manifest, encoder: bytes, tracker: bytes) -> None:
        self.manifest = manifest
        self.graphs = encoder, tracker
        self._hurried = manifest.kind == "task"  # a robot's steps are seldom gathered into batches
        self.encoder, self.tracker = Graph(encoder, self._hurried), Graph(tracker, self._hurried)
        (self.state_size,) = self.tracker.shapes["state"]
        self._lone: LoneStep | None = None

    def step(
        self, windows: Floats, samples: Floats, ages: list[int], mid_lives: list[bool], states: Floats
    ) -> list[Any]:
        """`theta`, `radius` and `mode`, and then the tracker's outputs. They hold until the next step."""
        if self._hurried and len(ages) == 1:
            self._lone = self._lone or LoneStep(self.encoder, self.tracker)
            return self._lone(windows, samples, ages, mid_lives, states)
        encoding = self.encoder(window=windows)
        context = np.array(ages, np.float32), np.array(mid_lives, np.float32)
        return [*encoding[1:4], *self.tracker(**tracker_inputs(samples, encoding, *context, states))]

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Model":
        manifest = read_manifest(folder)
        graphs = [_read_graph(Path(folder) / name, manifest) for name in (ENCODER, TRACKER)]
        try:
            model = cls(manifest, *graphs)
        except ModuleNotFoundError:
            raise
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise ModelError(f"ONNX Runtime cannot open {folder}: {error}. Upgrade onnxruntime.") from None
        agreement = {
            ENCODER: model.encoder.shapes["window"] == (manifest.window, len(manifest.channels)),
            TRACKER: model.tracker.shapes["estimates"] == (len(manifest.signals),),
            "its id": manifest.id.startswith(manifest.kind),
        }
        for name, agrees in agreement.items():
            if not agrees:
                raise ModelError(f"the fields of {Path(folder) / MANIFEST} do not match {name}. {COPY_AGAIN}")
        return model


def _read_graph(path: Path, manifest: Manifest) -> bytes:
    content = _read(path)
    if checksum(content) != manifest.checksums.get(path.name):
        raise ModelError(f"{path} is damaged or belongs to another model: wrong checksum. {COPY_AGAIN}")
    return content


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise ModelError(f"{path} is missing, so this is not a whole model folder. {COPY_AGAIN}") from None
    except OSError as error:
        raise ModelError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from None
