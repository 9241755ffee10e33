"""Makes a graph give the same bits for a row, whatever batch it comes in.

ONNX Runtime runs a few operators with vector instructions on most of a tensor and with scalar ones on what
is left over, and the two round differently. A live reading would then depend on which samples happened to
arrive with it, and a replay after a crash could give other numbers.
"""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

IN_DOUBLE = {"Exp", "Log", "ReduceMean", "ReduceSum"}  # their error then vanishes in the rounding back
WIDEST_VECTOR = 16


def make_batch_invariant(model: onnx.ModelProto) -> None:
    inferred = onnx.shape_inference.infer_shapes(model).graph
    tensors = *inferred.input, *inferred.value_info
    floats = {tensor.name for tensor in tensors if tensor.type.tensor_type.elem_type == TensorProto.FLOAT}
    nodes = []
    for node in model.graph.node:
        if node.op_type == "Atan":
            nodes += _in_whole_vectors(node)
        elif node.op_type in IN_DOUBLE and node.input[0] in floats:
            nodes += _in_double(node)
        else:
            nodes.append(node)
    model.graph.ClearField("node")
    model.graph.node.extend(nodes)


def _in_double(node: onnx.NodeProto) -> list[onnx.NodeProto]:
    source, result = node.input[0], node.output[0]
    node.input[0], node.output[0] = f"{result}.in", f"{result}.out"
    return [
        helper.make_node("Cast", [source], [node.input[0]], to=TensorProto.DOUBLE),
        node,
        helper.make_node("Cast", [node.output[0]], [result], to=TensorProto.FLOAT),
    ]


def _in_whole_vectors(node: onnx.NodeProto) -> list[onnx.NodeProto]:
    """For an operator that has no double form: repeat the batch until nothing is left over."""
    result = node.output[0]
    shape, first, repeated, results = (f"{result}.{name}" for name in ("shape", "first", "in", "out"))
    return [
        helper.make_node(
            "Constant", [], [shape], value=numpy_helper.from_array(np.array([WIDEST_VECTOR, 1]))
        ),
        helper.make_node("Constant", [], [first], value=numpy_helper.from_array(np.array(0))),
        helper.make_node("Expand", [node.input[0], shape], [repeated]),
        helper.make_node(node.op_type, [repeated], [results]),
        helper.make_node("Gather", [results, first], [result]),
    ]
