"""An encoder and a tracker to the three files of a model, checked against torch."""

from collections.abc import Mapping, Sequence
from math import pi

import msgspec
import numpy as np
import torch
from torch import Tensor, nn

from stepwatch.arrays import Floats
from stepwatch.errors import ModelError
from stepwatch.model.folder import ENCODER, MANIFEST, TRACKER, checksum
from stepwatch.model.graph import Graph
from stepwatch.model.manifest import Manifest
from stepwatch_export.graphs import to_onnx

TOLERANCE = 1e-4
# A tracker works in units of a channel's noise, of which a reading may hold thousands, so it rounds coarsely.
TRACKER_TOLERANCE = 1e-2
ON_AN_EDGE = 0.05  # the share of rows in which rounding may tip a comparison, such as a tree's, the other way
ENCODER_OUTPUTS = ("z", "theta", "radius", "mode", "scaled", "fault")
TRACKER_OUTPUTS = ("estimates", "suspicion", "drift", "next_state")


def export_graphs(
    encoder: nn.Module, tracker: nn.Module, state_size: int, windows: Tensor
) -> dict[str, bytes]:
    """Both graphs by file name. They are refused unless ONNX Runtime agrees with torch on `windows`.

    `windows` (steps, runs, window, channels) follow some real runs, so the tracker is checked with the
    states that it really reaches.
    """
    return {
        ENCODER: _checked(ENCODER, encoder.eval(), {"window": windows.flatten(0, 1)}, ENCODER_OUTPUTS),
        TRACKER: export_tracker(encoder, tracker, state_size, windows),
    }


def export_tracker(encoder: nn.Module, tracker: nn.Module, state_size: int, windows: Tensor) -> bytes:
    with torch.no_grad():
        steps = _tracker_inputs(encoder.eval(), tracker.eval(), state_size, windows)
    return _checked(TRACKER, tracker, steps, TRACKER_OUTPUTS)


def sealed(manifest: Manifest, graphs: Mapping[str, bytes]) -> Manifest:
    """`manifest` with the checksums of `graphs`, and the id that follows from them."""
    checksums = {name: checksum(graph) for name, graph in graphs.items()}
    digest = checksum("".join(checksums.values()).encode())
    return msgspec.structs.replace(manifest, id=f"{manifest.kind}-{digest[:10]}", checksums=checksums)


def device_files(manifest: Manifest, graphs: Mapping[str, bytes]) -> dict[str, bytes]:
    text = msgspec.json.format(msgspec.json.encode(sealed(manifest, graphs)), indent=2)
    return {MANIFEST: text + b"\n", **graphs}


def _tracker_inputs(
    encoder: nn.Module, tracker: nn.Module, state_size: int, windows: Tensor
) -> dict[str, Tensor]:
    runs = windows.shape[1]
    state, steps = torch.zeros(runs, state_size), []
    for age, window in enumerate(windows, start=1):
        encoding = dict(zip(ENCODER_OUTPUTS, encoder(window), strict=True))
        del encoding["mode"]
        context = {"age": torch.full((runs,), float(age)), "mid_life": torch.arange(runs) % 2.0}
        steps.append({"sample": window[:, -1], **encoding, **context, "state": state})
        state = tracker(*steps[-1].values())[-1]
    return {name: torch.cat([step[name] for step in steps]) for name in steps[0]}


def _checked(name: str, module: nn.Module, inputs: Mapping[str, Tensor], outputs: Sequence[str]) -> bytes:
    content = to_onnx(module, {key: tensor[:2] for key, tensor in inputs.items()}, outputs)
    results = Graph(content)(**{key: tensor.numpy() for key, tensor in inputs.items()})
    with torch.no_grad():
        expected = module(*inputs.values())
    wanted = {output: tensor.numpy() for output, tensor in zip(outputs, expected, strict=True)}
    tolerance = TRACKER_TOLERANCE if name == TRACKER else TOLERANCE
    for output, result in zip(outputs, results, strict=True):
        gaps = _gaps(output, result, wanted)
        if np.isnan(gaps).any() or (gaps > tolerance).mean() > ON_AN_EDGE:
            raise ModelError(
                f"{name} differs from torch by {gaps.max():.2g} in `{output}`, more than {tolerance:g}, so "
                "it was not written. Upgrade torch and onnxruntime."
            )
    return content


def _gaps(output: str, result: Floats, outputs: Mapping[str, Floats]) -> Floats:
    """How far each row is from what torch gives. It is NaN where only one of them gives a number."""
    wanted = outputs[output]
    with np.errstate(invalid="ignore"):
        gap = np.abs(result - wanted)
        if output == "theta":
            # An angle means little near the origin, and jumps at its branch cut. Its arc does neither.
            gap = np.minimum(gap, np.abs(gap - 2 * pi)) * np.hypot(*outputs["z"].T[:2]).clip(max=1)
        else:
            gap = gap / np.maximum(1, np.abs(wanted))
    gaps: Floats = (
        np.where(np.isfinite(wanted) | np.isfinite(result), gap, 0).reshape(len(gap), -1).max(axis=1)
    )
    return gaps
