from dataclasses import replace

import numpy as np
import onnx
import pytest
import torch
from torch import nn

from stepwatch import ModelError, Monitor
from stepwatch.model.folder import ENCODER, TRACKER, Model
from stepwatch.model.graph import Graph
from stepwatch.scoring.playback import play
from stepwatch_export import folding
from stepwatch_export.folding import FoldedLayer, with_attention_folded
from stepwatch_training.checkpoint import Checkpoint


@pytest.fixture
def checkpoint(wear_model):
    return Checkpoint.load(wear_model / "checkpoint.pt")


@pytest.fixture
def transformer():
    torch.manual_seed(0)
    layer = nn.TransformerEncoderLayer(16, 4, 32, activation="gelu", batch_first=True)
    for bias in (layer.self_attn.in_proj_bias, layer.self_attn.out_proj.bias):
        nn.init.normal_(bias)
    return nn.Sequential(layer).eval()


def test_folding_one_token_attention_changes_no_output(transformer):
    tokens = torch.randn(50, 1, 16)
    compact = with_attention_folded(transformer, tokens)
    assert isinstance(compact[0], FoldedLayer)
    torch.testing.assert_close(compact(tokens), transformer(tokens))


def test_attention_between_several_tokens_is_kept(transformer):
    assert isinstance(
        with_attention_folded(transformer, torch.randn(2, 5, 16))[0], nn.TransformerEncoderLayer
    )


def test_the_encoder_graph_has_no_attention_and_takes_any_batch_of_raw_windows(checkpoint):
    content = checkpoint.graphs()["encoder.onnx"]
    assert "Softmax" not in {node.op_type for node in onnx.load_from_string(content).graph.node}
    for batch in (1, 17):
        windows = checkpoint.windows[:batch, 0]
        z, theta, radius, *_ = map(torch.from_numpy, Graph(content)(window=windows.numpy()))
        torch.testing.assert_close(theta, checkpoint.encoder(windows).theta, atol=1e-4, rtol=0)
        torch.testing.assert_close(radius, z.norm(dim=1))


@pytest.mark.parametrize("kind", ["wear", "task"])
def test_a_new_export_gives_a_row_the_same_bits_in_any_batch(kind, request):
    checkpoint = Checkpoint.load(request.getfixturevalue(f"{kind}_model") / "checkpoint.pt")
    graphs = checkpoint.graphs()
    encoder, tracker = Graph(graphs[ENCODER]), Graph(graphs[TRACKER])

    def three_steps(windows):
        rows, state = len(windows), np.zeros((len(windows), checkpoint.tracker.state_size), np.float32)
        z, theta, radius, _, scaled, fault = encoder(window=windows)
        inputs = {"sample": windows[:, -1], "z": z, "theta": theta, "radius": radius, "scaled": scaled}
        inputs |= {"fault": fault, "age": np.ones(rows, np.float32), "mid_life": np.zeros(rows, np.float32)}
        for _ in range(3):
            *outputs, state = tracker(**inputs, state=state)
        return np.column_stack([z, theta, radius, *outputs, state])

    windows = checkpoint.windows.flatten(0, 1).numpy()[:100]
    together = three_steps(windows)
    for size in (1, 3, 17):
        parts = [three_steps(windows[at : at + size]) for at in range(0, len(windows), size)]
        np.testing.assert_array_equal(np.concatenate(parts), together)


@pytest.mark.parametrize("kind", ["wear", "task"])
def test_a_released_checkpoint_exports_to_the_released_readings(kind, request):
    folder, runs = request.getfixturevalue(f"{kind}_model"), request.getfixturevalue(f"{kind}_runs").runs[:1]
    checkpoint = Checkpoint.load(folder / "checkpoint.pt")
    graphs = checkpoint.graphs()
    anew, released = (
        [
            (r.theta, r.progress, r.remaining_low or 0, r.remaining_high or 0)
            for r in play(Monitor(model), runs)[0]
        ]
        for model in (Model(checkpoint.manifest, graphs[ENCODER], graphs[TRACKER]), Model.load(folder))
    )
    np.testing.assert_allclose(anew, released, atol=1e-3)


def test_rounding_is_no_fault_where_the_latent_passes_through_the_origin(checkpoint):
    head, windows = checkpoint.encoder.backbone.head[-1], checkpoint.windows[:1, :1].repeat(24, 2, 1, 1)
    with torch.no_grad():
        head.bias -= checkpoint.encoder(windows[0]).z[0]
    (_, theta, *_) = Graph(replace(checkpoint, windows=windows).graphs()[ENCODER])(window=windows[0].numpy())
    assert abs(theta[0] - checkpoint.encoder(windows[0]).theta[0].item()) > 1e-3


def test_a_graph_that_differs_from_torch_is_refused(checkpoint, monkeypatch):
    class SlightlyWrong(FoldedLayer):
        def forward(self, token):
            return super().forward(token) + 0.005

    monkeypatch.setattr(folding, "FoldedLayer", SlightlyWrong)
    with pytest.raises(ModelError, match=r"encoder.onnx differs from torch"):
        checkpoint.graphs()
