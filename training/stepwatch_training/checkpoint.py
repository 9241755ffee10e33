"""`checkpoint.pt`: a trained model as tensors and plain values, from which the graphs can be made again."""

import io
import pickle
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import msgspec
import torch
from torch import Tensor

from stepwatch.errors import ModelError
from stepwatch.model.manifest import Manifest
from stepwatch_export.model import export_graphs
from stepwatch_training.anomaly.detector import Detector
from stepwatch_training.anomaly.machine import MachineTracker
from stepwatch_training.encoder.network import Encoder
from stepwatch_training.encoder.scaling import Scaler
from stepwatch_training.kinds import KINDS
from stepwatch_training.recipe import Network
from stepwatch_training.task.released_tracker import ReleasedTaskTracker
from stepwatch_training.tracking.input_guard import InputGuard
from stepwatch_training.tracking.interface import Tracker
from stepwatch_training.wear.released_tracker import ReleasedWearTracker

FORMAT = 2


@dataclass(frozen=True)
class Checkpoint:
    manifest: Manifest
    network: Network
    encoder: Encoder
    tracker: InputGuard | MachineTracker | Tracker
    windows: Tensor  # (steps, runs, window, channels) of real input, on which an export is checked
    notes: dict[str, Any]  # the recipe and the seed: for people, never read back

    def graphs(self) -> dict[str, bytes]:
        return export_graphs(self.encoder, self.tracker, self.tracker.state_size, self.windows)

    def dump(self) -> bytes:
        buffer = io.BytesIO()
        inner = self.tracker if isinstance(self.tracker, Tracker) else self.tracker.tracker
        content = {
            "format": FORMAT,
            "manifest": msgspec.json.decode(msgspec.json.encode(self.manifest)),
            "network": msgspec.to_builtins(self.network),
            "scaler_settings": self.encoder.scaler.settings,
            "tracker_settings": inner.settings if inner else None,
            "encoder": self.encoder.state_dict(),
            "tracker": self.tracker.state_dict(),
            "windows": self.windows.clone(),
            "notes": self.notes,
        }
        if isinstance(self.tracker, MachineTracker):
            content["detector_settings"] = self.tracker.detector.settings
        torch.save(content, buffer)
        return buffer.getvalue()

    def rescue(self, folder: Path) -> Path | None:
        """Write it under a new name beside `folder`, or else among the temporary files."""
        folder = folder.resolve()
        for place in (folder.parent, None):
            with (
                suppress(OSError),
                NamedTemporaryFile(prefix=f"{folder.name}-", suffix=".pt", dir=place, delete=False) as file,
            ):
                file.write(self.dump())
                file.flush()
                return Path(file.name)
        return None

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        file = io.BytesIO(path.read_bytes())
        try:
            content = torch.load(file, map_location="cpu", weights_only=True)
            if content["format"] > FORMAT:
                raise ModelError(f"{path} was written by a newer stepwatch. Upgrade stepwatch.")
            return cls._rebuilt(content)
        except (pickle.UnpicklingError, EOFError, LookupError, OSError, RuntimeError, TypeError, ValueError):
            raise ModelError(
                f"{path} is damaged, or is not a checkpoint. Give the checkpoint.pt that `train` wrote."
            ) from None

    @classmethod
    def _rebuilt(cls, content: dict[str, Any]) -> "Checkpoint":
        manifest = msgspec.convert(content["manifest"], Manifest)
        network, compass = msgspec.convert(content["network"], Network), manifest.calibration
        encoder = Encoder(network, Scaler(**content["scaler_settings"]), compass.centre, compass.direction)
        encoder.load_state_dict(content["encoder"])
        settings, build = content["tracker_settings"], KINDS[manifest.kind].tracker
        tracker: InputGuard | MachineTracker | Tracker
        if "detector_settings" in content:
            tracker = MachineTracker(Detector(**content["detector_settings"]), settings and build(**settings))
        elif "anomaly" in manifest.signals:  # a robot's tracker guards its own input
            tracker = build(**settings)
        else:
            released = ReleasedWearTracker if manifest.kind == "wear" else ReleasedTaskTracker
            tracker = InputGuard(released(**settings), len(manifest.channels))
        tracker.load_state_dict(content["tracker"])
        return cls(manifest, network, encoder.eval(), tracker.eval(), content["windows"], content["notes"])
