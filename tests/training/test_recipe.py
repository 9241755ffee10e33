"""Recipes: how they are read, and that each bundled one and each option gives a model that the agent runs."""

import numpy as np
import pytest

from stepwatch import InputError, Monitor
from stepwatch.scoring.playback import play
from stepwatch_export.folder import CHECKPOINT
from stepwatch_training.checkpoint import Checkpoint
from stepwatch_training.data.dataset import TrainingOptions, prepare
from stepwatch_training.data.steps import Steps
from stepwatch_training.demo.simulation import arm_episodes, engine_fleet
from stepwatch_training.encoder import losses
from stepwatch_training.encoder.calibration import rank_correlation
from stepwatch_training.pipeline import train, train_encoder
from stepwatch_training.recipe import changed, load_recipe
from tests.service.plant import Bench, model, samples

BARELY = {"effort": 0.001, "refit": False}


@pytest.fixture(scope="module")
def fleet():
    return prepare(engine_fleet(8, seed=0), TrainingOptions())


@pytest.fixture
def written(tmp_path):
    def written(text):
        (tmp_path / "mine.yaml").write_text(text)
        return tmp_path / "mine.yaml"

    return written


def test_paper_weights_the_squared_norm_as_its_table_says_from_the_first_step():
    recipe = load_recipe("wear", "paper")
    weights = losses.weights(recipe.losses, done=0, window_values=240)
    assert {name: weight for name, weight in weights.items() if weight} == {
        "reconstruction": 1,
        "triplet": 0.7,
        "prototype": 0.3,
    }


@pytest.mark.parametrize("kind", ["wear", "task"])
@pytest.mark.parametrize("baseline", ["ae", "softclt"])
def test_the_baselines_differ_from_paper_in_their_losses_alone(kind, baseline):
    paper, other = load_recipe(kind, "paper"), load_recipe(kind, baseline)
    assert (other.network, other.encoder, other.tracker) == (paper.network, paper.encoder, paper.tracker)
    assert other.losses.triplet == other.losses.prototype == other.losses.order == 0


def test_a_recipe_changes_its_base_and_a_later_recipe_changes_both(written):
    recipe = load_recipe("wear", written("base: softclt\nnetwork: {latent: 16}\neffort: 3"), None, "quick")
    assert (recipe.network.latent, recipe.network.layers, recipe.losses.soft_contrast) == (16, 4, 1)
    assert recipe.effort == load_recipe("wear", "quick").effort


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("base: papre", "line 1: base must be one of ae, .*not 'papre'"),
        ("base: [ae]", "base takes one value"),
        ("effort: 1\neffort: 2", "line 2: 'effort' is set twice"),
        ("effort: 1\nlatent: 4", "line 2: .*belongs under network"),
        ("encoder:\n  steps: many", "line 2: steps must be a whole number"),
        ("network: {latent: 33}", "latent"),
        ("effort: 1e308", "effort must be .*at most"),
        ("losses: {near: 1e30}", "near must be .*at most"),
        ("losses: {anchors: 1e30}", "anchors must be .*at most"),
        ("network: {width: 8e9}", "width must be .*at most"),
        ("encoder: {batch: 1e12}", "batch must be .*at most"),
        ("network: {latnet: 4}", "latnet"),
        ("base: ae\nlosses: {reconstruction: 0}", "nothing to learn"),
        ("base: ae\nlosses: {reconstruction: 0, prototype: 1, anchors: 0}", "nothing to learn"),
    ],
)
def test_a_recipe_that_cannot_work_is_refused_with_its_cause(written, text, cause):
    with pytest.raises(InputError, match=cause):
        load_recipe("wear", written(text))


@pytest.mark.parametrize(
    ("name", "changes", "terms"),
    [
        ("paper", {}, {"reconstruction", "triplet", "prototype"}),
        ("ae", {"network": {"window": 1}}, {"reconstruction"}),
        ("softclt", {}, {"reconstruction", "soft contrast"}),
        ("radius", {}, {"reconstruction", "triplet", "prototype", "order", "rings"}),
        (
            "paper",
            {"network": {"tokens": "step", "window": 5, "latent": 32}, "losses": {"anchors": 0}},
            {"reconstruction", "triplet"},
        ),
    ],
    ids=["paper", "ae at window 1", "softclt", "radius", "a token per step, latent 32, no anchors"],
)
def test_the_agent_gives_the_compass_that_was_trained(fleet, wear_runs, tmp_path, name, changes, terms):
    manifest = train(fleet, changed(load_recipe("wear", name), BARELY | changes), tmp_path / "model")
    report = (tmp_path / "model" / "report.html").read_text("utf-8")
    every = ("reconstruction", "triplet", "prototype", "order", "rings", "soft contrast")
    assert {term for term in every if f"<b>{term}: " in report} == terms

    progress = Bench(model(tmp_path / "model")).send(samples(wear_runs)).progress
    assert manifest.channels == wear_runs.channels
    trained = Checkpoint.load(tmp_path / "model" / CHECKPOINT).encoder.encode(Steps(wear_runs.runs[:1]))
    for field in ("theta", "radius"):
        assert [one[field] for one in progress] == pytest.approx(getattr(trained, field).tolist(), abs=1e-3)


def test_the_papers_recipe_serves_a_robot_too(task_runs, tmp_path):
    recipe = changed(load_recipe("task", "paper"), BARELY | {"network": {"tokens": "step", "window": 3}})
    train(prepare(arm_episodes(2, seed=0), TrainingOptions()), recipe, tmp_path / "model", report=False)
    (readings,) = play(Monitor.load(tmp_path / "model"), task_runs.runs[:1])
    assert np.ptp([reading.theta for reading in readings]) > 0


@pytest.mark.parametrize("name", ["default", "radius"])
def test_the_conditions_lie_on_separate_rings_and_the_angle_still_follows_wear(fleet, name):
    fitted, _ = train_encoder(fleet, load_recipe("wear", name))
    steps = Steps(fleet.training[:2])
    encoding = fitted.encoder.encode(steps)
    ring = ((encoding.radius - 1) / losses.RING_GAP).round()
    assert fitted.encoder.scaler.modes == 3
    assert (ring == encoding.mode).float().mean() > 0.95
    assert rank_correlation(encoding.theta.numpy(), steps.share) > 0.8
