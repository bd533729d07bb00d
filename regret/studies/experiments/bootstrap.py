"""Bertsimas and Van Parys: disappointment and its bound, Table 1, and spurious covariates."""

from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_predict

from regret._checks import Floats
from regret.plot import style
from regret.policies.kernels import kernel_weights
from regret.problem import Newsvendor
from regret.robust import BootstrapRobustNewsvendor, KernelWeights, NearestNeighborWeights
from regret.studies.datasets import make_weekly_demand
from regret.studies.experiments import weekly
from regret.studies.experiments.summary import draw_curves, legend_beside, mean_of, repeat, rows_of
from regret.studies.report import Report, Settings, Table


@dataclass(frozen=True)
class Size:
    """`grid` holds the values of n or, for `spurious`, the numbers of spurious covariates."""

    grid: tuple[int, ...]
    repeats: int
    resamples: int = 2000


COSTS = Newsvendor(underage=weekly.UNDERAGE, overage=weekly.OVERAGE)
CONTEXT = np.array([[10.0, 5.0]])  # 10 °C on a Friday
FORMS = ("kernel", "neighbours")
RADII = (0.0, 0.008, 0.02)
TUNED_RADII = (0.0, 0.002, 0.01, 0.05)
FOLDS = 10
SPURIOUS_SAMPLES = 200
SPURIOUS_CONTEXTS = 50

# Table 1 by n: disappointment on resamples and on fresh data, and cost; for BR, then for HK.
PRINTED = {
    100: "0.0209 0.0944 26.3145 0.0206 0.0948 26.524",
    150: "0.0012 0.0068 21.0093 0.0010 0.0067 20.9988",
    200: "0.0025 0.0126 17.2461 0.0023 0.0126 16.9906",
    250: "0.0159 0.0261 14.3198 0.0142 0.0287 13.6155",
}
WIDE = 3.0  # a bandwidth at which enough samples have weight for HK to reach BR's budget
_COSTS_NOTE = "The unit costs are not published; ours are 10 and 1, as in Wang, Chen and Wang."


def disappointment(settings: Settings, size: Size | None = None) -> Report:
    size = size or Size((50, 100, 200, 400), *((250, 20_000) if settings.full else (60, 2000)))
    runs = repeat(settings, partial(_disappointments, size.resamples), size.grid, size.repeats)
    bounds = runs[..., 0].mean(axis=1)  # by n, form and radius
    shares = np.apply_along_axis(mean_of, 1, runs[..., 1:3], ".4f")
    rows = [
        [FORMS[f], RADII[r], size.grid[i], bounds[i, f, r], *shares[i, f, r]]
        for f, r, i in np.ndindex(len(FORMS), len(RADII), len(size.grid))
    ]
    picture = style.figure((9, 6))
    for (fresh, f), ax in np.ndenumerate(picture.subplots(2, 2, sharex=True, sharey=True)):
        curves = {f"r = {radius:g}": shares[:, f, r, fresh] for r, radius in enumerate(RADII)}
        for r, colour in enumerate(draw_curves(ax, size.grid, curves)):
            if r and not fresh:
                label = f"bound, r = {RADII[r]:g}"
                ax.plot(size.grid, bounds[:, f, r], color=colour, linestyle=":", label=label)
        ax.set(yscale="log", ylim=(1e-5, 1.5))
        data = "fresh data" if fresh else "resamples"
        style.finish(ax, "samples n", "disappointment", f"{FORMS[f]}, on {data}")
        ax.label_outer()
    header = ["weights", "radius", "n", "bound", "on resamples", "on fresh data"]
    title = "Bertsimas and Van Parys, Figure 6: how often a new estimate breaks the budget"
    notes = [
        f"Means over {size.repeats} training sets, each with {size.resamples:,} resamples and as "
        "many fresh sets (the paper: 20,000). The bound, Corollary 2 or Theorem 6, covers only "
        "resamples. The paper gives this result only as a figure.",
        f"{_COSTS_NOTE} The radii are ours too.",
    ]
    name = "bootstrap-disappointment"
    return Report([Table(name, title, header, rows, labels=3)], notes, {name: picture})


def table(settings: Settings, size: Size | None = None) -> Report:
    size = size or Size(tuple(PRINTED), *((250, 20_000) if settings.full else (60, 2000)))
    rows = []
    for bandwidth in (None, WIDE):
        pair = partial(_matched_pair, size.resamples, bandwidth=bandwidth)
        for n, runs in zip(size.grid, repeat(settings, pair, size.grid, size.repeats), strict=True):
            printed = iter(PRINTED.get(n, "").split())
            matched = np.isclose(runs[:, 0, 3], runs[:, 1, 3], rtol=1e-3)
            for name, sets in (("BR", runs[:, 0]), ("HK", runs[matched, 1])):
                cells = [
                    (x, form, next(printed, None))
                    for x, form in zip(sets.T[:3], (".4f", ".4f", ".2f"), strict=True)
                ]
                means = [mean_of(*cell) if len(sets) > 1 else None for cell in cells]
                rows.append([n, name, *means, bandwidth or "tuned", len(sets)])
    header = [
        "n",
        "method",
        "disappoints on resamples",
        "on fresh data",
        "true cost",
        "bandwidth",
        "sets",
    ]
    title = (
        "Bertsimas and Van Parys, Table 1: bootstrap robust (BR) at disappointment 0.1, and "
        "Hanasusanto-Kuhn (HK) at the same budget"
    )
    notes = [
        f"{size.repeats} training sets, with {size.resamples:,} resamples and fresh sets each (the "
        f"paper: 250 and 20,000). HK's rows count only the sets in which its budget can come "
        "within 0.1 % of BR's.",
        "HK is their Remark 1: a Pearson ball around the joint empirical law, with the kernel's "
        "denominator fixed. The paper does not print the distance; ours is Σ (p − 1/n)² / p.",
        f"{_COSTS_NOTE} The context, 10 °C, is five standard deviations from the mean. At the "
        "tuned bandwidth a few samples carry all the weight, which a fixed denominator cannot "
        f"take from them, so HK seldom reaches BR's budget. The bandwidth of {WIDE:g} is ours.",
    ]
    return Report([Table("bootstrap-table", title, header, rows, labels=2)], notes)


def spurious(settings: Settings, size: Size | None = None) -> Report:
    size = size or Size((0, 1, 2, 4, 8, 16), 20_000 if settings.full else 15)
    runs = repeat(settings, _spurious_costs, size.grid, size.repeats)
    curves = {
        f"{form}, {kind}": [mean_of(each, ".2f") for each in runs[:, :, f, k]]
        for (f, form), (k, kind) in product(enumerate(FORMS), enumerate(("nominal", "robust")))
    }
    best = weekly.full_information_cost()
    blind = weekly.no_information_cost()
    picture = style.figure((8, 4))
    ax = picture.add_subplot()
    draw_curves(ax, size.grid, curves)
    for level, label in ((best, "full information"), (blind, "no information")):
        ax.axhline(level, **style.REFERENCE)
        ax.annotate(label, (size.grid[-1], level), ha="right", va="bottom", color="0.3")
    style.finish(ax, "spurious covariates", "true cost", f"n = {SPURIOUS_SAMPLES}")
    legend_beside(ax)
    title = "Bertsimas and Van Parys, Figure 7: true cost as spurious covariates are added"
    notes = [
        f"{size.repeats:,} training sets of {SPURIOUS_SAMPLES} (the paper: 20,000). Full "
        f"information costs {best:.2f}, and none {blind:.2f}. The paper gives this result only as "
        "a figure.",
        f"{_COSTS_NOTE} Also ours: the radii that ten-fold cross-validation chooses from, and "
        f"costing at {SPURIOUS_CONTEXTS} random contexts.",
    ]
    name = "bootstrap-spurious"
    shown = Table(name, title, ["spurious", *curves], rows_of(size.grid, curves))
    return Report([shown], notes, {name: picture})


def tuned_weights(X: Floats, y: Floats) -> tuple[KernelWeights, NearestNeighborWeights]:
    """The bandwidth and the k whose ten-fold predictions have the least squared error."""
    fold = np.arange(len(y)) % FOLDS

    def distances(metric: str) -> Floats:
        between = KernelWeights(bandwidth=1, metric=metric).fit(X).distances(X)
        return np.where(fold[:, None] == fold, np.inf, between)

    apart = distances("euclidean")
    bandwidths = np.geomspace(0.1, 10, 21)
    smoothers = (kernel_weights("gaussian", apart, width) for width in bandwidths)
    by_width = np.transpose([weights @ y / weights.sum(axis=1) for weights in smoothers])
    nearest = y[np.argsort(distances("mahalanobis"), axis=1)[:, : len(y) // 2]]
    by_count = nearest.cumsum(axis=1) / np.arange(1, nearest.shape[1] + 1)
    width, count = (np.argmin(((p - y[:, None]) ** 2).mean(axis=0)) for p in (by_width, by_count))
    return (
        KernelWeights("gaussian", float(bandwidths[width]), "euclidean"),
        NearestNeighborWeights(int(count) + 1, "mahalanobis"),
    )


def _robust(weights: Any, **options: Any) -> BootstrapRobustNewsvendor:
    return BootstrapRobustNewsvendor(COSTS.underage, COSTS.overage, weights=weights, **options)


def _fresh_sets(fitted: Any, count: int, task: tuple[int, int]) -> tuple[Floats, Floats]:
    """Weights at the context, and demands, with one row for each of `count` new data sets."""
    X, y = make_weekly_demand(count * fitted.n_samples_, seed=(*task, 1))
    distances = fitted.metric_(CONTEXT, X).reshape(count, -1)
    if isinstance(fitted, KernelWeights):
        weights = kernel_weights("gaussian", distances, fitted.bandwidth_)
    else:
        weights = distances <= np.partition(distances, fitted.k_ - 1)[:, fitted.k_ - 1, None]
    return weights / weights.sum(axis=1, keepdims=True), y.reshape(count, -1)


def _measure(model: Any, fresh: tuple[Floats, Floats], seed: int) -> list[Any]:
    """The bound, disappointment on resamples and on fresh sets (their (13)), cost and budget."""
    (order,) = model.predict(CONTEXT)
    (budget,) = model.budget(CONTEXT)
    weights, demands = fresh
    resampled = model.measure_disappointment(CONTEXT, len(demands), seed)
    broken = np.mean((weights * COSTS.loss(order, demands)).sum(axis=1) >= budget)
    bound = np.nan if resampled.bound is None else resampled.bound[0]
    return [bound, resampled.measured[0], broken, weekly.true_cost(order, CONTEXT[0]), budget]


def _disappointments(resamples: int, task: tuple[int, int]) -> list[Any]:
    n, seed = task
    X, y = make_weekly_demand(n, seed=task)
    results = []
    for weights in tuned_weights(X, y):
        fresh = _fresh_sets(clone(weights).fit(X), resamples, task)
        models = (_robust(weights, radius=radius).fit(X, y) for radius in RADII)
        results.append([_measure(model, fresh, seed) for model in models])
    return results


def _matched_pair(
    resamples: int, task: tuple[int, int], bandwidth: float | None = WIDE
) -> list[Any]:
    n, seed = task
    X, y = make_weekly_demand(n, seed=task)
    weights = KernelWeights("gaussian", bandwidth) if bandwidth else tuned_weights(X, y)[0]
    ours = _robust(weights, disappointment=0.1).fit(X, y)
    budget = ours.budget(CONTEXT)[0]

    @cache
    def rival(log_radius: float) -> Any:
        return _robust(weights, radius=np.exp(log_radius), variant="hanasusanto-kuhn").fit(X, y)

    def excess(log_radius: float) -> float:
        return rival(log_radius).budget(CONTEXT)[0] - budget

    low = -15.0
    high = 10.0
    if excess(low) >= 0 or excess(high) <= 0:
        matched = min(low, high, key=lambda end: abs(excess(end)))
    else:
        matched = optimize.brentq(excess, low, high, xtol=1e-3)
    fresh = _fresh_sets(ours.weights_, resamples, task)
    return [_measure(model, fresh, seed)[1:] for model in (ours, rival(matched))]


def _spurious_costs(task: tuple[int, int]) -> list[Any]:
    useless_columns, _ = task
    X, y = make_weekly_demand(SPURIOUS_SAMPLES, useless_columns, seed=task)
    contexts, _ = make_weekly_demand(SPURIOUS_CONTEXTS, useless_columns, seed=(*task, 1))
    results = []
    for weights in tuned_weights(X, y):
        models = [_robust(weights, radius=radius) for radius in TUNED_RADII]
        held_out = [cross_val_predict(model, X, y, cv=KFold(FOLDS)) for model in models]
        chosen = models[0], models[np.argmin(COSTS.loss(held_out, y).mean(axis=1))]
        orders = [model.fit(X, y).predict(contexts) for model in chosen]
        results.append(weekly.true_cost(orders, contexts).mean(axis=1))
    return results
