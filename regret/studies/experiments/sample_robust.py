"""Bertsimas, McCord and Sturt: shipment planning, twelve-stage inventory, and a portfolio."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from regret import robust
from regret._checks import Floats
from regret.plot import style
from regret.studies.datasets import make_asset_returns, make_market_demand
from regret.studies.experiments import shipping
from regret.studies.experiments.summary import (
    draw_curves,
    legend_beside,
    mean_of,
    repeat,
    rows_of,
    wilcoxon,
)
from regret.studies.report import Report, Settings, Table, Value


@dataclass(frozen=True)
class Size:
    """`grid` holds the values of N or, for `inventory`, the paper's radii.

    `periods` shortens `inventory`, and `neighbours` are its values of k. Without `plain_sro`,
    `shipment` skips SRO on all samples.
    """

    grid: tuple[int, ...]
    repeats: int
    contexts: int = 1
    periods: int = 12
    plain_sro: bool = True
    neighbours: tuple[int | None, ...] = (None, 26, 20, 13)


# Our inventory costs are about a thirteenth of the printed ones, so our radii are too.
RADIUS_SCALE = 0.075
PATHS = 200  # drawn at each test context
_POOL = 25  # contexts drawn for each one that is kept
_DEMAND_NOTE = (
    "The paper does not print its demand model or its scale. Ours follows public "
    f"reimplementations of Bertsimas and Kallus, and our radii are {RADIUS_SCALE:g} times the "
    "paper's: compare the ranking of methods, not the amounts."
)

SHIPMENT_RADII = (100, 500)
REVENUE = shipping.REVENUE
PRINTED_SHIPMENT = {  # Table 2
    50: ("4.6e-13", "5.3e-16"),
    75: ("1.3e-14", "6.4e-12"),
    100: ("1.2e-13", "1.1e-7"),
    125: ("2.6e-15", "1.5e-11"),
    150: ("3.4e-12", "1.2e-6"),
    200: ("1.4e-12", "1.0e-8"),
    250: ("3.4e-10", "1.0e-4"),
    300: ("1.8e-6", "5.2e-4"),
}

INVENTORY_SAMPLES = 40
INVENTORY_RADII = tuple(range(0, 800, 100))
PRINTED_INVENTORY = {  # Table 3, by recourse and k
    ("single", None): (9669, 8783, 8590, 8789, 9150, 9604, 10102, 10614),
    ("single", 26): (9600, 8566, 8411, 8642, 9030, 9494, 10001, 10528),
    ("single", 20): (9640, 8544, 8375, 8603, 8996, 9464, 9974, 10505),
    ("single", 13): (9862, 8561, 8365, 8573, 8960, 9433, 9943, 10473),
    ("multi", None): (8967, 7759, 7360, 7320, 7460, 7716, 8038, 8412),
    ("multi", 26): (11346, 8728, 7651, 7269, 7241, 7381, 7636, 7966),
    ("multi", 20): (13012, 9460, 7925, 7328, 7195, 7289, 7519, 7835),
    ("multi", 13): (16288, 10975, 8576, 7585, 7243, 7236, 7412, 7697),
}
RECOURSES = ("single", "multi")
PRINTED_BEST = ("multi", 20), 400

PORTFOLIO_RADII = (0.0, 0.5, 2.0, 8.0)
PORTFOLIO_METHODS = ("SAA", "SRO", "PtP-kNN", "SRO-kNN", "PtP-CART", "SRO-CART")


def shipment(settings: Settings, size: Size | None = None) -> Report:
    full = Size(tuple(PRINTED_SHIPMENT), 100, 100)
    size = size or (full if settings.full else Size((10, 25, 50), 20, 8))
    methods = _shipment_methods(size)
    runs = repeat(settings, partial(_shipment_profits, size), size.grid, size.repeats)
    profits = dict(zip(methods, runs.transpose(2, 0, 1), strict=True))  # by N and training set
    gains = {name: [mean_of(x, ".0f") for x in profits[name] - profits["SAA"]] for name in methods}
    del gains["SAA"]
    rows = [["SAA's profit", *(mean_of(x, ".0f") for x in profits["SAA"])]]
    rows += [[name, *values] for name, values in gains.items()]

    tests = []
    for (name, (local, radius, revenue)), (i, n) in product(methods.items(), enumerate(size.grid)):
        if local and radius:
            ours = profits[name][i]
            theirs = profits["PtP-kNN"][i]
            row = PRINTED_SHIPMENT.get(n) if revenue else None
            printed = row[SHIPMENT_RADII.index(radius)] if row else None
            p_value = Value(wilcoxon(ours, theirs), printed, form=".1g", tolerance=0.05)
            tests.append([name, n, mean_of(ours - theirs, ".0f"), p_value])

    picture = style.figure((11, 3.8))
    left, right = picture.subplots(1, 2)
    draw_curves(left, size.grid, {"PtP-kNN": gains["PtP-kNN"]})
    style.finish(left, "samples N", "profit over that of SAA", "What covariates add")
    over = {str(name): [row[2] for row in tests if row[0] == name] for name, *_ in tests}
    draw_curves(right, size.grid, over)
    style.finish(right, "samples N", "profit over that of PtP-kNN", "What a radius adds")
    left.legend().remove()
    legend_beside(right)
    for ax in (left, right):
        ax.axhline(0, **style.REFERENCE)
    name = "sro-shipment"
    tables = [
        Table(
            name,
            "Bertsimas, McCord and Sturt, Figure 1: SAA's profit, and each method's gain over it",
            ["method", *(f"N = {n}" for n in size.grid)],
            rows,
        ),
        Table(
            f"{name}-wilcoxon",
            "Table 2: against PtP-kNN, with Wilcoxon's test",
            ["method", "N", "gain", "p-value"],
            tests,
            labels=2,
        ),
    ]
    notes = [
        _runs_note(size, 100),
        "The paper approximates its (3) by linear decision rules; here it is solved exactly.",
        _DEMAND_NOTE,
        "The printed cost includes revenue, so the worst case in a ball is mostly less demand, and "
        "robustness lowers production. No decision changes the revenue; the 'costs only' rows, "
        "which are ours, leave it out when optimizing, and there robustness raises production.",
        "A p-value shrinks with the number of sets, so ours is marked only if it is above 0.05.",
    ]
    return Report(tables, notes, {name: picture})


def inventory(settings: Settings, size: Size | None = None) -> Report:
    default = Size((0, 200, 400), 8, 5, neighbours=(None, 20, 13))
    size = size or (Size(INVENTORY_RADII, 100, 10) if settings.full else default)
    methods = list(product(RECOURSES, size.neighbours))
    costs = np.array(settings.map(partial(_inventory_costs, size), range(size.repeats)))
    best_method, best_radius = PRINTED_BEST
    radii = [RADIUS_SCALE * r for r in size.grid]
    reference = costs[:, methods.index(best_method), size.grid.index(best_radius)]
    least = min(PRINTED_INVENTORY[best_method])

    means = []
    gaps = []
    tests = []
    for method, runs in zip(methods, costs.transpose(1, 2, 0), strict=True):
        recourse, k = method
        labels = [recourse, k or "all"]
        printed = [PRINTED_INVENTORY[method][INVENTORY_RADII.index(r)] for r in size.grid]
        means.append([*labels, *(mean_of(each, ".0f") for each in runs)])
        # Both means are estimates; the variance of these terms is that of their ratio.
        ratios = runs.mean(axis=1, keepdims=True) / reference.mean()
        ours = 100 * (ratios - 1 + (runs - ratios * reference) / reference.mean())
        theirs = [f"{100 * (cost / least - 1):.0f}" for cost in printed]
        gaps.append([*labels, *(mean_of(x, ".0f", t) for x, t in zip(ours, theirs, strict=True))])
        tests.append([*labels, *(Value(wilcoxon(each, reference), form=".1g") for each in runs)])

    name = "sro-inventory"
    header = ["recourse", "k", *(f"ε={radius:g}" for radius in radii)]
    choice = f"multi, k = 20, ε = {RADIUS_SCALE * best_radius:g}"
    tables = [
        Table(name, "Bertsimas, McCord and Sturt, Table 3: mean cost", header, means, 2),
        Table(f"{name}-gaps", f"Percent above the paper's best choice ({choice})", header, gaps, 2),
        Table(
            f"{name}-wilcoxon", "Table 4: Wilcoxon p-values against that choice", header, tests, 2
        ),
    ]
    notes = [
        _runs_note(size, 100),
        f"{_DEMAND_NOTE} The printed cost of its best choice is {least:,}.",
        "As in the paper's (11), samples of zero weight keep their constraints.",
        "The paper prints p < 1e-8 in all but three cells, from 100 sets. Negative orders off "
        "the sample are raised to zero. Its residual tree method is not included.",
    ]
    return Report(tables, notes, {name: _inventory_figure(radii, gaps)})


def portfolio(settings: Settings, size: Size | None = None) -> Report:
    full = Size((25, 50, 100, 200, 400), 100, 1000)
    size = size or (full if settings.full else Size((25, 50, 100), 40, 20))
    costs = repeat(settings, partial(_portfolio_costs, size), size.grid, size.repeats)
    curves = {
        name: [mean_of(runs[:, m], ".2f") for runs in costs]
        for m, name in enumerate(PORTFOLIO_METHODS)
    }
    tests = {
        f"{PORTFOLIO_METHODS[a]} v {PORTFOLIO_METHODS[b]}": [
            Value(wilcoxon(runs[:, a], runs[:, b]), form=".1g") for runs in costs
        ]
        for a, b in ((1, 0), (3, 2), (5, 4), (3, 1), (5, 1))
    }
    picture = style.figure()
    ax = picture.add_subplot()
    draw_curves(ax, size.grid, curves)
    style.finish(ax, "samples N", "CVaR less mean return (%)", "Portfolio, tuned on a quarter")
    name = "sro-portfolio"
    title = "Bertsimas, McCord and Sturt, Figure 2: out-of-sample objective"
    tables = [
        Table(name, title, ["N", *curves], rows_of(size.grid, curves)),
        Table(f"{name}-wilcoxon", "Wilcoxon p-values", ["N", *tests], rows_of(size.grid, tests)),
    ]
    notes = [
        f"{_runs_note(size, 1000)} The paper gives this result only as a figure.",
        "The paper does not print its law of returns; ours is make_asset_returns. The grids, and "
        "holding out a quarter of the samples to choose from them, are ours too.",
    ]
    return Report(tables, notes, {name: picture})


def _inventory_figure(radii: list[float], gaps: list[Any]) -> Figure:
    """On a logarithmic scale, or radius 0 would flatten the rest."""
    picture = style.figure((9.5, 3.8))
    for ax, recourse in zip(picture.subplots(1, 2, sharey=True), RECOURSES, strict=True):
        curves = {
            f"k = {row[1]}": [Value(1 + v.ours / 100, error=v.error / 100) for v in row[2:]]
            for row in gaps
            if row[0] == recourse
        }
        draw_curves(ax, radii, curves)
        ax.axhline(1, **style.REFERENCE)
        ax.set(yscale="log", xticks=radii)
        ax.yaxis.set(
            major_locator=LogLocator(subs=(1, 1.25, 1.5, 2, 3, 5, 8)), minor_locator=NullLocator()
        )
        ax.yaxis.set_major_formatter("{x:g}")
        style.finish(ax, "radius", "cost over that of the paper's choice", f"{recourse}-policy")
        ax.label_outer()
    picture.axes[0].legend().remove()
    legend_beside(ax)
    return picture


def _runs_note(size: Size, printed_tests: int) -> str:
    contexts = "one new context" if size.contexts == 1 else f"{size.contexts:,} new contexts"
    return (
        f"{size.repeats} training sets, each costed at {contexts} on {PATHS} draws a context (the "
        f"paper: 100 sets, and {printed_tests:,} contexts with one draw)."
    )


def _test_set(make: Any, size: Size, seed: Any) -> tuple[Floats, Floats]:
    """New contexts, and draws at each, on which every method is costed."""
    random = np.random.default_rng((*seed, 1))
    contexts = make(size.contexts, seed=random)[0]
    return contexts, np.array([make(PATHS, at=context, seed=random)[1] for context in contexts])


def _stratified_test_set(size: Size, seed: Any) -> tuple[Floats, Floats]:
    """As `_test_set`, but evenly from mild contexts to wild ones, whose costs are far higher.

    Each context of a larger pool is as likely to be kept as any other, so means are unbiased.
    """
    pool = replace(size, contexts=_POOL * size.contexts)
    contexts, draws = _test_set(make_market_demand, pool, seed)
    first = np.random.default_rng((*seed, 2)).integers(_POOL)
    kept = np.argsort(draws.mean(axis=(1, 2)))[first::_POOL]
    return contexts[kept], draws[kept]


def _mean_cost(solver: Any, radius: float, contexts: Floats, draws: Floats) -> float:
    results = solver.solve_each(contexts, radius)
    return np.mean([result.cost(Y) for result, Y in zip(results, draws, strict=True)])


def _neighbours(k: int | None) -> Any:
    return None if k is None else robust.NearestNeighborWeights(k, "euclidean")


def _shipment_methods(size: Size) -> dict[str, tuple[bool, int, float]]:
    """Whether each uses covariates, the paper's radius, and the revenue that it optimizes with."""
    methods = {"SAA": (False, 0, REVENUE), "PtP-kNN": (True, 0, REVENUE)}
    kinds = [("SRO", False, REVENUE)] if size.plain_sro else []
    kinds += [("SRO-kNN", True, REVENUE), ("SRO-kNN, costs only", True, 0.0)]
    for (name, local, revenue), radius in product(kinds, SHIPMENT_RADII):
        methods[f"{name}, ε={RADIUS_SCALE * radius:g}"] = (local, radius, revenue)
    return methods


def _shipment_profits(size: Size, task: tuple[int, int]) -> list[float]:
    n, _ = task
    contexts, draws = _stratified_test_set(size, task)
    X, Y = make_market_demand(n, seed=task)
    profits = []
    near = _neighbours(max(1, 2 * n // 5)).fit(X).weights(contexts) > 0
    for local, radius, revenue in _shipment_methods(size).values():
        pieces = shipping.worst_pieces(Y, RADIUS_SCALE * radius, revenue)
        if local:
            stocks = [shipping.best_stock(pieces[rows]) for rows in near]
        else:
            stocks = [shipping.best_stock(pieces)] * len(contexts)
        profits.append(float(np.mean(list(map(shipping.profits, stocks, draws)))))
    return profits


def _inventory_costs(size: Size, seed: int) -> list[list[float]]:
    X, Y = make_market_demand(INVENTORY_SAMPLES, seed=seed)
    contexts, draws = _stratified_test_set(size, [seed])
    Y = Y[:, : size.periods]
    draws = draws[..., : size.periods]
    problem = robust.inventory_problem(size.periods)
    costs = []
    for recourse, k in product(RECOURSES, size.neighbours):
        solver = robust.SampleRobustSolver(
            problem, 0, weights=_neighbours(k), recourse=recourse, constraints="all"
        ).fit(X, Y)
        costs.append([_mean_cost(solver, RADIUS_SCALE * r, contexts, draws) for r in size.grid])
    return costs


def _portfolio_costs(size: Size, task: tuple[int, int]) -> list[float]:
    n, _ = task
    cut = 3 * n // 4
    X, Y = make_asset_returns(n, seed=task)
    test = _test_set(make_asset_returns, size, task)
    solver = robust.SampleRobustSolver(robust.portfolio_problem(Y.shape[1]), 0, norm=1)
    counts = [max(1, cut // 4), max(1, cut // 2)]
    costs = []
    for family in ([None], map(_neighbours, counts), map(robust.TreeWeights, counts)):
        choices = list(product(family, PORTFOLIO_RADII))
        scores = {}
        for weights, radius in choices:
            solver.set_params(weights=weights, radius=radius).fit(X[:cut], Y[:cut])
            scores[weights, radius] = solver.score(X[cut:], Y[cut:])
        for is_robust in (False, True):
            allowed = [
                (weights, radius) for weights, radius in choices if (radius > 0) == is_robust
            ]
            weights, radius = max(allowed, key=scores.__getitem__)
            costs.append(_mean_cost(solver.set_params(weights=weights).fit(X, Y), radius, *test))
    return costs
