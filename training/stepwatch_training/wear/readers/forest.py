"""Extremely randomised trees: the best reader where few channels matter, or wear comes in jumps."""

from typing import Any

import numpy as np
import torch
from sklearn.ensemble import ExtraTreesRegressor
from torch import Tensor, nn

TREES, LEAVES = 24, 56
IMPORTANCE = np.array([0.3, 1.0])  # of progress and remaining, in choosing a split


class Forest(nn.Module):
    """Each table is (trees, nodes). Node 0 is the root, and a leaf leads to itself."""

    column: Tensor
    threshold: Tensor
    below: Tensor
    above: Tensor
    value: Tensor  # (trees, nodes, 2)

    def __init__(self) -> None:
        super().__init__()
        shape = TREES, 2 * LEAVES - 1
        for name in ("column", "below", "above"):
            self.register_buffer(name, torch.zeros(shape, dtype=torch.long))
        self.register_buffer("threshold", torch.zeros(shape))
        self.register_buffer("value", torch.zeros(*shape, 2))

    def forward(self, contrasts: Tensor) -> Tensor:
        """Progress and remaining (batch, 2)."""
        values: Tensor = _Descent.apply(contrasts, self)  # type: ignore[no-untyped-call]
        return values

    def fit(self, contrasts: Tensor, targets: Tensor, columns: Tensor, seed: int) -> None:
        forest = ExtraTreesRegressor(
            TREES, max_leaf_nodes=LEAVES, min_samples_leaf=5, max_features=0.33, random_state=seed
        ).fit(contrasts[:, columns].numpy(), targets.numpy() * IMPORTANCE)
        for index, tree in enumerate(estimator.tree_ for estimator in forest.estimators_):
            nodes, leaf = np.arange(tree.node_count), tree.children_left < 0
            tables = {
                "column": np.where(leaf, 0, columns.numpy()[tree.feature.clip(min=0)]),
                "threshold": tree.threshold,
                "below": np.where(leaf, nodes, tree.children_left),
                "above": np.where(leaf, nodes, tree.children_right),
                "value": tree.value[:, :, 0] / IMPORTANCE,
            }
            for name, table in tables.items():
                self.get_buffer(name)[index, : len(nodes)] = torch.tensor(table)


class _Descent(torch.autograd.Function):
    """The way down every tree: a loop in torch, and one operator in ONNX."""

    @staticmethod
    def forward(context: Any, contrasts: Tensor, forest: Forest) -> Tensor:
        column, threshold, below, above, value = (
            forest.get_buffer(name).numpy() for name in ("column", "threshold", "below", "above", "value")
        )
        inputs, trees = contrasts.numpy(), np.arange(TREES)
        nodes, before = np.zeros((len(inputs), TREES), int), None
        while before is None or (nodes != before).any():
            lower = np.take_along_axis(inputs, column[trees, nodes], axis=1) <= threshold[trees, nodes]
            before, nodes = nodes, np.where(lower, below[trees, nodes], above[trees, nodes])
        return torch.from_numpy(value[trees, nodes].mean(axis=1))

    @staticmethod
    def symbolic(graph: Any, contrasts: Any, forest: Forest) -> Any:
        used = forest.below > 0
        used[:, 0] = True
        trees, nodes = used.nonzero().T
        leaf = forest.below[used] == nodes
        values = graph.op(
            "ai.onnx.ml::TreeEnsembleRegressor",
            contrasts,
            n_targets_i=2,
            aggregate_function_s="AVERAGE",
            nodes_treeids_i=trees.tolist(),
            nodes_nodeids_i=nodes.tolist(),
            nodes_modes_s=["LEAF" if is_leaf else "BRANCH_LEQ" for is_leaf in leaf.tolist()],
            nodes_featureids_i=forest.column[used].tolist(),
            nodes_values_f=forest.threshold[used].tolist(),
            nodes_truenodeids_i=(forest.below[used] * ~leaf).tolist(),
            nodes_falsenodeids_i=(forest.above[used] * ~leaf).tolist(),
            target_treeids_i=trees[leaf].repeat_interleave(2).tolist(),
            target_nodeids_i=nodes[leaf].repeat_interleave(2).tolist(),
            target_ids_i=[0, 1] * int(leaf.sum()),
            target_weights_f=forest.value[used][leaf].flatten().tolist(),
        )
        return values.setType(contrasts.type().with_sizes([None, 2]))
