"""Wang, Chen and Wang: disappointment against n, and the rolling portfolio of their Table 1."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from regret._checks import Floats
from regret.plot import style
from regret.robust import KernelWeights, WassersteinNewsvendor, WassersteinSolver, portfolio_problem
from regret.studies.datasets import load_fama_french, make_weekly_demand
from regret.studies.experiments import weekly
from regret.studies.experiments.summary import draw_curves, rows_of, share_of
from regret.studies.report import Report, Settings, Table, Value


@dataclass(frozen=True)
class Size:
    samples: tuple[int, ...]
    repeats: int


FIXED_RADIUS = 0.3
RADIUS_TIMES_N = 20
RADII = ("SO", f"DRO ε={FIXED_RADIUS}", f"DRO ε={RADIUS_TIMES_N}/n")

WINDOW = 60
LEVEL = 0.05
BANDWIDTH = 5.0
MONTHS = slice("1963-07", "2018-12")
# Each policy's bandwidth and k, then the printed Sharpe ratio, CVaR and certainty equivalent.
PORTFOLIOS = {
    "equal shares": (None, None, "0.2203", "0.0917", "0.0075"),
    "naive SO (SAA)": (None, 0.0, "0.2288", "0.0812", "0.0072"),
    "kernel SO": (BANDWIDTH, 0.0, "0.2301", "0.0800", "0.0072"),
    "naive DRO, k = 0.2": (None, 0.2, "0.2213", "0.0909", "0.0075"),
    "naive DRO, k = 0.4": (None, 0.4, "0.2203", "0.0917", "0.0075"),
    "naive DRO, k = 0.8": (None, 0.8, "0.2203", "0.0917", "0.0075"),
    "kernel DRO, k = 0.2": (BANDWIDTH, 0.2, "0.2535", "0.0793", "0.0081"),
    "kernel DRO, k = 0.4": (BANDWIDTH, 0.4, "0.2550", "0.0829", "0.0083"),
    "kernel DRO, k = 0.8": (BANDWIDTH, 0.8, "0.2385", "0.0878", "0.0080"),
}


def disappointment(settings: Settings, size: Size | None = None) -> Report:
    size = size or Size((10, 20, 50, 100, 200, 500), 2500 if settings.full else 1000)
    runs = settings.map(partial(_disappointed, size.samples), range(size.repeats))
    shares = np.apply_along_axis(share_of, 0, runs)  # by n, weights and radius

    picture = style.figure((9, 3.6))
    columns: dict[str, list[Value]] = {}
    for ax, radius in zip(picture.subplots(1, 2, sharey=True), (1, 2), strict=True):
        curves = {
            f"{weights} {RADII[r]}": list(shares[:, w, r])
            for r in (0, radius)
            for w, weights in enumerate(("naive", "kernel"))
        }
        columns |= curves
        draw_curves(ax, size.samples, curves)
        ax.set(xscale="log", ylim=(0, 1))
        title = "A fixed radius" if radius == 1 else "A shrinking radius"
        style.finish(ax, "samples n", "chance that the true cost exceeds the budget", title)
        ax.label_outer()
    title = "Wang, Chen and Wang, Figure 1: how often the true cost exceeds the budget"
    name = "wasserstein-disappointment"
    notes = [
        f"{size.repeats:,} instances (the paper: 2,500), each with its true cost in closed form. "
        "The paper gives this result only as a figure.",
        "Not published, so ours: the radii; a context drawn afresh for each instance; demand "
        "on [0, ∞); a Gaussian bandwidth of n^(-1/6) on standardized covariates.",
    ]
    table = Table(name, title, ["n", *columns], rows_of(size.samples, columns))
    return Report([table], notes, {name: picture})


def _disappointed(samples: tuple[int, ...], seed: int) -> Floats:
    X, y = make_weekly_demand(max(samples) + 1, seed=seed)
    context = X[-1:]
    broken = np.empty((len(samples), 2, len(RADII)))
    for row, n in enumerate(samples):
        radii = [0, FIXED_RADIUS, RADIUS_TIMES_N / n]
        kernel = KernelWeights("gaussian", n ** (-1 / 6), "standardized")
        for column, weights in enumerate((None, kernel)):
            # One copy of the demand for each radius, as if they were products.
            model = WassersteinNewsvendor(
                weekly.UNDERAGE, weekly.OVERAGE, radii, (0, None), weights
            )
            model.fit(X[:n], np.tile(y[:n, None], len(radii)))
            costs = weekly.true_cost(model.predict(context), context)
            broken[row, column] = costs >= model.budget(context)
    return broken


def portfolio(settings: Settings, size: slice = MONTHS) -> Report:
    """`size` is the span of months."""
    factors, returns = (table.loc[size] for table in load_fama_french(settings.data))
    if len(returns) < WINDOW + 2:
        raise ValueError(
            f"the files hold {len(returns)} months from {size.start} to {size.stop}, but the "
            f"study needs more than {WINDOW + 1}"
        )
    # Contiguous, as a worker's copy is, so that sums round alike with and without workers.
    roll = partial(rolling_returns, np.ascontiguousarray(factors), np.ascontiguousarray(returns))
    earned = np.array(settings.map(roll, [policy[:2] for policy in PORTFOLIOS.values()])) / 100

    # Resample whole years, the same for every policy, since returns depend on their neighbours.
    months = earned.shape[1]
    starts = np.random.default_rng(0).integers(months, size=(2000, -(-months // 12), 1))
    resampled = earned[:, (starts + np.arange(12)).reshape(2000, -1)[:, :months] % months]
    gains = _sharpe(earned) - _sharpe(earned[0])
    errors = 1.96 * (_sharpe(resampled) - _sharpe(resampled[0])).std(axis=1)

    rows: list[list[Any]] = []
    for (name, policy), r, gain, error in zip(
        PORTFOLIOS.items(), earned, gains, errors, strict=True
    ):
        ours = (float(_sharpe(r)), _cvar(r), r.mean() - r.var(ddof=1))
        cells = [
            Value(float(x), text, form=".4f") for x, text in zip(ours, policy[2:], strict=True)
        ]
        rows.append([name, *cells, Value(float(gain), error=float(error), form=".3f")])
    header = ["policy", "Sharpe ratio", "CVaR", "certainty equiv.", "Sharpe gain"]
    title = f"Wang, Chen and Wang, Table 1: 10 industries, {months} months out of sample"

    picture = style.figure()
    ax = picture.add_subplot()
    curves = {
        kind: [gain for name, *_, gain in rows if name.startswith(kind)]
        for kind in ("naive", "kernel")
    }
    draw_curves(ax, [0, 0.2, 0.4, 0.8], curves)
    ax.axhline(0, **style.REFERENCE)
    style.finish(ax, "radius factor k", "Sharpe ratio less that of equal shares", "10 industries")
    notes = [
        "The gain is over equal shares; its interval is from a bootstrap of 12-month blocks.",
        "French revises past returns, so even equal shares differ from the printed figures, by an "
        "amount that depends on the files' date.",
        "The printed radius k·60^(1/10) forces equal shares on fractional returns. Ours is "
        f"k·60^(-1/10) on percent returns. The bandwidth is not published; ours is {BANDWIDTH:g} "
        "percentage points.",
    ]
    name = "wasserstein-portfolio"
    return Report([Table(name, title, header, rows)], notes, {name: picture})


def rolling_returns(
    factors: Floats, returns: Floats, policy: tuple[float | None, float | None]
) -> Floats:
    """Each month's return, from shares chosen on the window before it. No k: equal shares."""
    bandwidth, k = policy
    assets = returns.shape[1]
    if k is None:
        return returns[WINDOW:].mean(axis=1)
    weights = None if bandwidth is None else KernelWeights("gaussian", bandwidth)
    radius = k * WINDOW ** (-1 / assets)
    solver = WassersteinSolver(portfolio_problem(assets, LEVEL), radius, weights=weights)
    earned = []
    for month in range(WINDOW, len(returns)):
        solver.fit(factors[month - WINDOW : month], returns[month - WINDOW : month])
        earned.append(solver.solve(factors[month]).decision[:-1] @ returns[month])
    return np.array(earned)


def _sharpe(returns: Floats) -> Floats:
    return returns.mean(axis=-1) / returns.std(axis=-1, ddof=1)


def _cvar(returns: Floats) -> float:
    at_risk = np.quantile(-returns, 1 - LEVEL, method="inverted_cdf")
    return at_risk + np.maximum(-returns - at_risk, 0).mean() / LEVEL
