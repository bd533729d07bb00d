"""Gao, Yang and Zhang: the Shapley policy against five rivals, on synthetic and basket data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.preprocessing import OneHotEncoder

from regret import robust
from regret._checks import Floats
from regret.plot import estimates, style
from regret.studies.datasets import load_basket, make_single_index
from regret.studies.experiments.summary import mean_of, repeat
from regret.studies.report import Report, Settings, Table


@dataclass(frozen=True)
class Size:
    """`dimension` and `tests` are for the synthetic data."""

    samples: tuple[int, ...]
    repeats: int
    dimension: int = 400
    tests: int = 2000


OVERAGES = (0.2, 0.5, 1.0)  # a unit short costs 1
METHODS = ("Shapley", "kernel", "neighbours", "forest", "linear l1", "linear l2")
FOLDS = 5
BANDWIDTH = 1.0  # untuned, it gives the paper's kernel column on the basket data

# Table 2 by overage and n, in the order of METHODS: each mean cost ± its interval.
PRINTED = {
    (0.2, 20): "24.85±1.12 26.54±0.90 28.71±1.39 27.31±0.66 30.60±1.68 28.95±1.51",
    (0.2, 40): "23.38±0.98 26.30±0.53 27.75±0.94 29.05±1.74 27.68±1.31 27.72±1.05",
    (0.2, 100): "20.47±0.55 25.79±0.26 22.38±0.70 28.02±0.85 23.40±1.04 26.68±0.31",
    (0.5, 20): "37.70±1.22 38.74±0.64 39.97±0.89 39.28±0.49 42.33±2.18 40.68±1.49",
    (0.5, 40): "34.93±1.25 38.80±0.71 38.95±1.04 39.83±1.04 40.54±1.81 38.97±0.26",
    (0.5, 100): "30.41±0.43 37.53±0.35 31.34±0.76 39.33±0.46 31.51±1.45 38.66±0.25",
    (1.0, 20): "44.14±0.80 45.82±0.76 47.03±0.54 46.83±0.53 49.57±3.40 47.50±1.35",
    (1.0, 40): "43.99±0.75 45.83±0.36 45.75±0.63 47.12±0.91 46.27±1.29 46.52±0.45",
    (1.0, 100): "40.28±0.73 45.34±0.21 39.17±0.87 46.58±0.32 40.65±1.31 46.33±0.48",
}
_RIVALS_NOTE = (
    "All but the forest are tuned by 5-fold cross-validation, on grids of ours: the paper gives "
    "none. The forest has 100 trees with leaves of 5. The paper's two stochastic optimization "
    "forests are not included."
)


def synthetic(settings: Settings, size: Size | None = None) -> Report:
    size = size or (
        Size((10, 100, 1000), 20, 5000, 10_000) if settings.full else Size((10, 100), 10)
    )
    costs = repeat(settings, partial(_synthetic_costs, size), size.samples, size.repeats)
    gains = _gains(costs)
    rows = [
        [h, n, mean_of(costs[i, :, 0, j], ".3f")]
        + [mean_of(runs, ".1f") for runs in gains[i, :, :, j].T]
        for (j, h), (i, n) in product(enumerate(OVERAGES), enumerate(size.samples))
    ]
    title = (
        "Gao, Yang and Zhang, Figure 5: the Shapley policy's test cost, and the percentage of "
        "each rival's cost that it saves"
    )
    notes = [
        f"{size.repeats} draws, {size.dimension:,} features and {size.tests:,} test points (the "
        "paper: 20, 5,000 and 10,000). The paper gives this result only as a figure.",
        _RIVALS_NOTE,
    ]
    name = "shapley-synthetic"
    table = Table(name, title, ["overage", "n", *METHODS], rows, labels=2)
    return Report([table], notes, {name: _figure(gains, size)})


def basket(settings: Settings, size: Size | None = None) -> Report:
    size = size or Size((20, 40, 100), 100 if settings.full else 20)
    (X, y), (X_test, y_test) = (load_basket(settings.data, part) for part in ("train", "test"))
    if len(y) < max(size.samples):
        raise ValueError(
            f"the training file has {len(y)} rows; the study draws {max(size.samples)}"
        )
    contexts = np.vstack([X, X_test])
    demands = np.append(y, y_test).astype(float)
    costs = repeat(
        settings, partial(_basket_costs, contexts, demands, len(y)), size.samples, size.repeats
    )
    fixed = costs[:, :, -1]  # the kernel policy at a fixed bandwidth comes last
    costs = costs[:, :, :-1]
    rows = []
    kernel_rows = []
    for (j, h), (i, n) in product(enumerate(OVERAGES), enumerate(size.samples)):
        printed: list[Any] = [cell.split("±") for cell in PRINTED.get((h, n), "").split()]
        cells = zip(costs[i, :, :, j].T, printed or [(None, 0)] * len(METHODS), strict=True)
        rows.append([h, n, *(mean_of(runs, ".2f", text, float(pm)) for runs, (text, pm) in cells)])
        text, pm = printed[METHODS.index("kernel")] if printed else (None, 0)
        kernel_rows.append([h, n, mean_of(fixed[i, :, j], ".2f", text, float(pm))])
    title = "Gao, Yang and Zhang, Table 2: mean cost on the basket test data"
    notes = [
        f"{size.repeats} draws of the training rows; the paper does not say how many it took. A "
        "difference is marked when the two intervals do not overlap.",
        _RIVALS_NOTE,
    ]
    name = "shapley-basket"
    table = Table(name, title, ["overage", "n", *METHODS], rows, labels=2)
    title = f"The kernel policy at a fixed bandwidth of {BANDWIDTH:g}, against the printed column"
    untuned = Table(f"{name}-kernel", title, ["overage", "n", "kernel"], kernel_rows, labels=2)
    return Report([table, untuned], notes, {name: _figure(_gains(costs), size)})


def _synthetic_costs(size: Size, task: tuple[int, int]) -> list[Floats]:
    n, _ = task
    X, y = make_single_index(n + size.tests, size.dimension, seed=task)
    length = np.sqrt(2 * size.dimension)  # the typical distance between two contexts
    shapley = product(length * np.array([1e-3, 1e-2, 0.1, 1]), np.array([0.1, 1]) / length)
    candidates = _candidates(n, "euclidean", shapley, length, (0.01, 0.1, 1, 100))
    return [tuned_costs(candidates[method], X, y, n) for method in METHODS]


def _basket_costs(
    contexts: Floats, demands: Floats, training_rows: int, task: tuple[int, int]
) -> list[Floats]:
    n, _ = task
    drawn = np.random.default_rng(task).choice(training_rows, n, replace=False)
    rows = np.append(drawn, np.arange(training_rows, len(demands)))
    dummies = OneHotEncoder(drop="first", sparse_output=False).fit_transform(contexts)
    metric = robust.MixedMetric(categorical=[0], cyclic={1: 12, 2: 7})
    shapley = product((0.003, 0.01, 0.03, 0.1, 0.3), (1, 50))
    candidates = _candidates(n, metric, shapley, 1.0, (1e-4, 1e-3, 1e-2, 0.1))
    views = [contexts] * 3 + [dummies] * 3
    fixed = robust.WeightedNewsvendor(weights=robust.KernelWeights("gaussian", BANDWIDTH, metric))
    grids = [*(candidates[method] for method in METHODS), [fixed]]
    return [
        tuned_costs(grid, X[rows], demands[rows], n)
        for grid, X in zip(grids, [*views, contexts], strict=True)
    ]


def _candidates(
    n: int, metric: Any, shapley: Any, length: float, penalties: Sequence[float]
) -> Mapping[str, list[Any]]:
    def weighted(weights: Any) -> Any:
        return robust.WeightedNewsvendor(weights=weights)

    bandwidths = length * np.geomspace(1 / 16, 2, 6)
    counts = np.unique(np.geomspace(1, n * (1 - 1 / FOLDS), 8).round().astype(int))
    grids = [
        [robust.ShapleyNewsvendor(radius=r, scale=s, metric=metric) for r, s in shapley],
        [weighted(robust.KernelWeights("gaussian", width, metric)) for width in bandwidths],
        [weighted(robust.NearestNeighborWeights(k, metric)) for k in counts],
        [weighted(robust.ForestWeights(max_features=1 / 3))],
        [robust.LinearNewsvendor(penalty="l1", alpha=alpha) for alpha in penalties],
        [robust.LinearNewsvendor(penalty="l2", alpha=alpha) for alpha in penalties],
    ]
    return dict(zip(METHODS, grids, strict=True))


def tuned_costs(candidates: Sequence[Any], X: Floats, y: Floats, n: int) -> Floats:
    """For each overage: tune and fit on the first `n` rows, and cost the rest."""
    # Each overage is a product of its own, so one fit serves all three.
    Y = np.tile(y[:, None], len(OVERAGES))
    models = [clone(model).set_params(underage=1.0, overage=OVERAGES) for model in candidates]
    best = np.zeros(len(OVERAGES), dtype=int)
    if len(models) > 1:
        held_out = [cross_val_predict(m, X[:n], Y[:n], cv=KFold(FOLDS)) for m in models]
        best = np.argmin([_mean_costs(orders, Y[:n]) for orders in held_out], axis=0)
    costs = {i: _mean_costs(models[i].fit(X[:n], Y[:n]).predict(X[n:]), Y[n:]) for i in set(best)}
    return np.array([costs[index][column] for column, index in enumerate(best)])


def _mean_costs(orders: Floats, Y: Floats) -> Floats:
    return np.maximum(Y - orders, (orders - Y) * OVERAGES).mean(axis=0)


def _gains(costs: Floats) -> Floats:
    """From costs by n, draw, method and overage, the percentage saved on each rival."""
    return 100 * (1 - costs[:, :, :1] / costs[:, :, 1:])


def _figure(gains: Floats, size: Size) -> Figure:
    picture = style.figure((3.2 * len(size.samples) + 1.4, 3.6))
    panels = picture.subplots(1, len(size.samples), sharey=True, squeeze=False)[0]
    for ax, n, runs in zip(panels, size.samples, gains, strict=True):
        rivals = dict(zip(METHODS[1:], runs.swapaxes(0, 1), strict=True))
        estimates.boxes(ax, [str(h) for h in OVERAGES], rivals)
        style.finish(ax, "overage cost", "rival's cost that Shapley saves (%)", f"n = {n}")
        ax.legend().remove()
        ax.label_outer()
    picture.legend(*ax.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return picture
