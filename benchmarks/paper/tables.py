"""The experiments, each as the table that reports it: headings, then rows. The most important come first."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.paper import published
from benchmarks.paper.measures import failures, geometry, head, rings
from benchmarks.paper.results import Results, Variant

Table = Iterator[list[str]]

SUBSETS = ("FD001", "FD002", "FD003", "FD004")
TWO_MODES = SUBSETS[2:]  # the sweeps keep to the subsets with two ways of failing
SIX_CONDITIONS = ("FD002", "FD004")
ALL_FEATURES = "z score theta radius"
SWEEPING = {"steps": 1000, "batch": 256, "learning_rate": 0.002}
LONGER = {"steps": 4000, "learning_rate": 0.0005}
LONGEST = LONGER | {"steps": 32_000}  # about 200 passes over FD002
PER_VALUE = {"reconstruction_per": "value"}
PAPER, AE, SOFTCLT = (
    Variant(name).but(encoder=SWEEPING, losses={"near": 0.1}) for name in ("paper", "ae", "softclt")
)
DEFAULT = Variant("default")
NO_RINGS = DEFAULT.but(network={"told_mode": False}, losses={"rings": 0})


def averaged(latent: int) -> Variant:
    """`paper` with its reconstruction error averaged over the window, not summed."""
    return PAPER.but(network={"latent": latent}, losses=PER_VALUE | {"warm_up": 0.2 if latent >= 4 else 0})


def better(subset: str, latent: int, anchors: bool = True, noise: float = 1) -> Variant:
    """`paper` or `averaged`: whichever did better on the subset's validation engines, at a latent of 2."""
    summed = PAPER if latent == 2 else PAPER.but(network={"latent": latent}, losses={"warm_up": 0.2})
    variant = replace(averaged(latent) if subset in SIX_CONDITIONS else summed, noise=noise)
    return variant if anchors else variant.but(losses={"anchors": 0})


def comparison(results: Results) -> Table:
    yield ["Encoder", "Head", *SUBSETS]
    for label, variant, kind, theirs in (
        ("`ae`", AE, "transformer", published.AE),
        ("`softclt`", SOFTCLT, "transformer", published.SOFTCLT),
        ("`paper`", PAPER, "transformer", published.TRANSFORMER[2]),
        ("`paper`", PAPER, "linear", published.LINEAR[2]),
        ("averaged, latent 2", averaged(2), "transformer", published.TRANSFORMER[2]),
        ("averaged, latent 4", averaged(4), "transformer", published.TRANSFORMER[4]),
    ):
        yield [label, kind, *(_error(results, subset, variant, theirs, kind) for subset in SUBSETS)]


def radius(results: Results) -> Table:
    yield ["FD002", "Condition named", "Spearman"]
    for label, variant in (
        ("`paper`, window 1", PAPER.but(network={"window": 1})),
        ("averaged, window 1", averaged(2).but(network={"window": 1})),
        ("default", DEFAULT),
        ("default, without rings", NO_RINGS),
    ):
        named, angle = results.of("FD002", variant, rings), results.of("FD002", variant, geometry)
        yield [label, f"{named['test']:.0%}", f"{angle['spearman']:.2f}"]


def convergence(results: Results) -> Table:
    yield ["FD001", "Spearman"]
    for label, variant in (
        ("`paper`", Variant("paper")),
        ("as in the sweeps", PAPER),
    ):
        yield [label, f"{results.of('FD001', variant, geometry)['spearman']:.2f}"]


def diagnostics(results: Results) -> Table:
    yield ["Latent 2", "Paper", *SUBSETS]
    for label, name, theirs in (
        ("Spearman of the angle with time", "spearman", "about 0.9 on FD002"),
        ("the same, before the compass is calibrated", "plain_spearman", ""),
        ("Monotonicity", "monotonicity", ""),
        ("Trendability", "trendability", "0.45 to 0.81"),
        ("Prognosability", "prognosability", "0.91 to 0.98"),
        ("KS distance, early", "ks_early", "1.00 on FD002"),
        ("KS distance, middle", "ks_middle", "0.40 on FD002"),
        ("KS distance, late", "ks_late", "0.98 on FD002"),
        ("KS distance, early, of a clock that runs backwards", "ks_backwards", ""),
        ("Partial correlation", "partial_correlation", "0.043 on FD002"),
    ):
        found = (results.of(subset, better(subset, 2), geometry)[name] for subset in SUBSETS)
        yield [label, theirs, *(f"{value:.2f}" for value in found)]


def elapsed_time(results: Results) -> Table:
    yield ["The transformer head reads", "FD002"]
    for label, features, protocol, theirs in (
        ("the angle", "theta", "", 14.1),
        ("age", "age", "", None),
        ("the angle and age", "theta age", "", None),
        ("t/T, where T is the true life", "share", "", None),
        ("t/T, where a test engine's T is its last recorded cycle", "share", "_cut", 58.1),
    ):
        yield [
            label,
            _cell(results.of("FD002", averaged(2), head, "transformer", features.split()), theirs, protocol),
        ]


def anchors(results: Results) -> Table:
    yield ["Latent 4", *TWO_MODES]
    yield ["with anchors", *_sweep(results, published.TRANSFORMER[4], 4)]
    yield ["without (k = 0)", *_sweep(results, published.NO_ANCHORS, 4, anchors=False)]


def latent_sizes(results: Results) -> Table:
    yield ["Latent", *TWO_MODES]
    for latent, theirs in published.TRANSFORMER.items():
        yield [str(latent), *_sweep(results, theirs, latent)]


def failure_modes(results: Results) -> Table:
    yield ["Latent", "Subset", "Silhouette", "Engines at odds with the sensors' drift"]
    for (subset, latent), theirs in (published.SILHOUETTE | {("FD001", 4): None}).items():
        found = results.of(subset, better(subset, latent), failures)
        yield [
            str(latent),
            subset,
            f"{found['silhouette']:.2f}{_beside(theirs)}",
            f"{found['misplaced']:.0%}",
        ]


def features(results: Results) -> Table:
    yield ["Head", "Features", *TWO_MODES]
    for (kind, names), theirs in published.FEATURES.items():
        yield [kind, ", ".join(names.split()), *_sweep(results, theirs, 2, kind, names)]


def noise(results: Results) -> Table:
    yield ["Noise", *TWO_MODES]
    for factor, theirs in published.NOISE.items():
        yield [f"{factor:g} times", *_sweep(results, theirs, 16, noise=factor)]


def budget(results: Results) -> Table:
    yield ["FD002, latent 2", "Steps", "Learning rate", "Seed", "Spearman", "RMSE"]
    for label, variant in (
        ("averaged", averaged(2)),
        ("averaged", replace(averaged(2), seed=1)),
        ("averaged", replace(averaged(2), seed=2)),
        ("averaged", averaged(2).but(encoder=LONGER)),
        ("averaged", averaged(2).but(encoder=LONGEST)),
        ("`paper`", PAPER),
        ("`paper`", PAPER.but(encoder=LONGER)),
        ("`paper`", PAPER.but(encoder=LONGEST)),
    ):
        schedule, angle = variant.changes["encoder"], results.of("FD002", variant, geometry)
        errors = results.of("FD002", variant, head, "transformer", ALL_FEATURES.split())
        numbers = (
            f"{schedule['steps']:,}",
            schedule["learning_rate"],
            variant.seed,
            f"{angle['spearman']:.2f}",
        )
        yield [label, *map(str, numbers), _cell(errors, published.TRANSFORMER[2][1])]


ON_THE_PAGE = convergence, comparison, radius
TABLES = (
    *ON_THE_PAGE,
    diagnostics,
    elapsed_time,
    anchors,
    latent_sizes,
    failure_modes,
    features,
    noise,
    budget,
)


def _sweep(results: Results, theirs: tuple, latent: int, *head_options: str, **changes: float) -> list[str]:
    return [
        _error(results, name, better(name, latent, **changes), theirs, *head_options) for name in TWO_MODES
    ]


def _error(
    results: Results,
    subset: str,
    variant: Variant,
    theirs: tuple,
    kind: str = "transformer",
    names: str = ALL_FEATURES,
) -> str:
    return _cell(results.of(subset, variant, head, kind, names.split()), theirs[SUBSETS.index(subset)])


def _cell(errors: dict[str, float], theirs: float | None = None, suffix: str = "") -> str:
    return f"{errors['standard' + suffix]:.1f} / {errors['paper' + suffix]:.1f}{_beside(theirs)}"


def _beside(theirs: float | None) -> str:
    return "" if theirs is None else f" ({theirs:.2f})"
