"""Runs the graphs in ONNX Runtime."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from stepwatch.arrays import Floats


class Graph:
    """An ONNX graph that runs on one thread, and rests when there is no work.

    With `plans` its memory is laid out once for each size of batch. That is quicker, and each plan is kept.
    """

    def __init__(self, content: bytes, plans: bool = False) -> None:
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # read once, on import
        import onnxruntime

        onnxruntime.disable_telemetry_events()  # for a program that imported it first
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_mem_pattern, options.enable_mem_reuse = plans, not plans
        options.enable_cpu_mem_arena = not plans  # with neither, a large batch faults its pages in each time
        options.log_severity_level = 3
        self._session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
        tensors = *self._session.get_inputs(), *self._session.get_outputs()
        self.shapes = {tensor.name: tuple(tensor.shape[1:]) for tensor in tensors}
        self._outputs = [tensor.name for tensor in self._session.get_outputs()]

    def __call__(self, **inputs: Any) -> list[Any]:
        outputs: list[Any] = self._session.run(self._outputs, inputs)
        return outputs

    def bind(self, **inputs: Any) -> tuple[Callable[[], None], list[Any]]:
        """A call that reads these very arrays, and the arrays that it writes. Keep them all alive."""
        outputs, binding = [array.copy() for array in self(**inputs)], self._session.io_binding()
        for name, it in inputs.items():
            binding.bind_input(name, "cpu", 0, it.dtype, it.shape, it.ctypes.data)
        for name, it in zip(self._outputs, outputs, strict=True):
            binding.bind_output(name, "cpu", 0, it.dtype, it.shape, it.ctypes.data)
        return partial(self._session.run_with_iobinding, binding), outputs


class LoneStep:
    """Both graphs for one unit, through fixed arrays. Handing over new ones would add a quarter to the time.

    The results are those arrays, so they hold only until the next step.
    """

    def __init__(self, encoder: Graph, tracker: Graph) -> None:
        self._window = np.zeros((1, *encoder.shapes["window"]), np.float32)
        self._state = np.zeros((1, *tracker.shapes["state"]), np.float32)
        self._age, self._mid_life = np.ones(1, np.float32), np.zeros(1, np.float32)
        self._sample = np.zeros((1, *tracker.shapes["sample"]), np.float32)
        self._encode, self._encoding = encoder.bind(window=self._window)
        inputs = tracker_inputs(self._sample, self._encoding, self._age, self._mid_life, self._state)
        self._track, tracked = tracker.bind(**inputs)
        self._results = [*self._encoding[1:4], *tracked]

    def __call__(
        self, windows: Floats, samples: Floats, ages: list[int], mid_lives: list[bool], states: Floats
    ) -> list[Any]:
        self._window[...], self._sample[...], self._state[...] = windows, samples, states
        self._age[0], self._mid_life[0] = ages[0], mid_lives[0]
        self._encode()
        self._track()
        return self._results


def tracker_inputs(
    samples: Floats, encoding: list[Any], ages: Floats, mid_lives: Floats, states: Floats
) -> dict[str, Any]:
    z, theta, radius, _, scaled, fault = encoding
    compass = {"z": z, "theta": theta, "radius": radius, "scaled": scaled, "fault": fault}
    return {"sample": samples, **compass, "age": ages, "mid_life": mid_lives, "state": states}
