"""Torch modules to compact ONNX graphs with a dynamic batch."""

import io
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import onnx
import torch
from onnx import numpy_helper
from torch import Tensor, nn

from stepwatch_export.folding import with_attention_folded
from stepwatch_export.invariance import make_batch_invariant

OPSET = 17
WORTH_HALVING = 256  # values


def to_onnx(module: nn.Module, example: Mapping[str, Tensor], outputs: Sequence[str]) -> bytes:
    """Trace `module` on `example`, whose keys name the inputs. The first axis of everything is the batch."""
    buffer = io.BytesIO()
    inputs = tuple(example.values())
    with warnings.catch_warnings(action="ignore"):  # the tracer warns of itself; its result is checked
        torch.onnx.export(
            with_attention_folded(module, *inputs),
            inputs,
            buffer,  # type: ignore[arg-type]
            input_names=list(example),
            output_names=list(outputs),
            dynamic_axes={name: {0: "batch"} for name in (*example, *outputs)},
            opset_version=OPSET,
            autograd_inlining=False,  # a function that names its own operator is not traced
            dynamo=False,
        )
    model = onnx.load_from_string(buffer.getvalue())
    _restore_unused_inputs(model.graph, example)
    make_batch_invariant(model)
    _share_constants(model.graph)
    _halve_weights(model.graph)
    _shorten_names(model.graph)
    onnx.checker.check_model(model)
    content: bytes = model.SerializeToString()
    return content


def _restore_unused_inputs(graph: onnx.GraphProto, example: Mapping[str, Tensor]) -> None:
    """The tracer drops an input that a model ignores, but every model must take the same ones."""
    kept = {tensor.name for tensor in graph.input}
    for name, tensor in example.items():
        if name not in kept:
            shape = ["batch", *tensor.shape[1:]]
            graph.input.append(onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape))


def _share_constants(graph: onnx.GraphProto) -> None:
    """The tracer makes a node for each use of a number. Shared weights are smaller, and load faster."""
    first_with_value: dict[bytes, str] = {}
    shared: dict[str, str] = {}
    for node in [node for node in graph.node if node.op_type == "Constant"]:
        name, value = node.output[0], node.attribute[0].t
        shared[name] = first_with_value.setdefault(value.SerializeToString(), name)
        if shared[name] == name:
            value.name = name
            graph.initializer.append(value)
        graph.node.remove(node)
    for node in graph.node:
        node.input[:] = [shared.get(name, name) for name in node.input]


def _halve_weights(graph: onnx.GraphProto) -> None:
    """Weights that half precision holds exactly are stored in it. ONNX Runtime widens them on loading."""
    for weight in graph.initializer:
        values = numpy_helper.to_array(weight)
        if values.dtype == np.float32 and values.size >= WORTH_HALVING:
            halved, name = values.clip(-6e4, 6e4).astype(np.float16), weight.name
            if np.array_equal(halved, values):
                weight.CopyFrom(numpy_helper.from_array(halved, f"{name}.half"))
                graph.node.insert(
                    0, onnx.helper.make_node("Cast", [weight.name], [name], to=onnx.TensorProto.FLOAT)
                )


def _shorten_names(graph: onnx.GraphProto) -> None:
    """Inner names spell out module paths, which can weigh as much as a layer."""
    names = {tensor.name: tensor.name for tensor in (*graph.input, *graph.output)} | {"": ""}

    def short(name: str) -> str:
        return names.setdefault(name, f"t{len(names)}")

    for weight in graph.initializer:
        weight.name = short(weight.name)
    for node in graph.node:
        node.name = node.doc_string = ""
        node.input[:], node.output[:] = [short(n) for n in node.input], [short(n) for n in node.output]
    del graph.value_info[:]
