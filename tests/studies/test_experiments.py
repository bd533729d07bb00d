"""Each experiment at a tiny size, and the published figures where the data are at hand."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.model_selection import GridSearchCV, KFold

from regret import robust
from regret.studies import catalog, datasets
from regret.studies.experiments import (
    bootstrap,
    sample_robust,
    shapley,
    shipping,
    wasserstein,
    weekly,
)
from regret.studies.experiments.summary import mean_of, share_of, wilcoxon
from regret.studies.report import Settings


@pytest.fixture
def public_data():
    if not os.environ.get("REGRET_DATA"):
        pytest.skip("set REGRET_DATA to the folder of the public data files")
    return Path(os.environ["REGRET_DATA"])


def column(table, heading):
    return [row[list(table.header).index(heading)] for row in table.rows]


def test_summaries_match_their_textbook_forms():
    runs = [1.0, 2.0, 4.0, 9.0]
    assert mean_of(runs, "g").error == pytest.approx(
        stats.ttest_1samp(runs, 0).confidence_interval().high - 4
    )
    assert share_of([0] * 100).error == pytest.approx(1.96**2 / (100 + 1.96**2), rel=1e-3)
    assert wilcoxon(np.arange(1, 7) * 2, np.arange(1, 7)) == pytest.approx(2 / 2**6)
    assert wilcoxon(runs, np.multiply(runs, 1 + 1e-9)) == 1


def test_closed_form_costs_match_simulation():
    y = datasets.make_weekly_demand(200_000, at=[18, 6])[1]
    assert weekly.true_cost(121, [18, 6]) == pytest.approx(
        bootstrap.COSTS.loss(121, y).mean(), 0.02
    )
    best = bootstrap.COSTS.loss(np.quantile(y, 10 / 11), y).mean()
    assert weekly.full_information_cost() == pytest.approx(best, rel=0.02)
    y = datasets.make_weekly_demand(200_000)[1]
    blind = bootstrap.COSTS.loss(np.quantile(y, 10 / 11), y).mean()
    assert weekly.no_information_cost() == pytest.approx(blind, rel=0.02)


def test_tuning_all_overages_at_once_matches_a_grid_search():
    X, y = datasets.make_weekly_demand(60)
    grid = [robust.NearestNeighborWeights(k) for k in (1, 4, 12, 30)]
    costs = shapley.tuned_costs([robust.WeightedNewsvendor(weights=w) for w in grid], X, y, 40)
    for overage, cost in zip(shapley.OVERAGES, costs, strict=True):
        search = GridSearchCV(robust.WeightedNewsvendor(1, overage), {"weights": grid}, cv=KFold(5))
        assert cost == pytest.approx(-search.fit(X[:40], y[:40]).score(X[40:], y[40:]))


@pytest.mark.parametrize("study", [shapley.synthetic, shapley.basket])
def test_shapley_studies_fill_their_tables(study, made_up_data, monkeypatch):
    grids = shapley._candidates
    monkeypatch.setattr(
        shapley, "_candidates", lambda *given: {m: g[:2] for m, g in grids(*given).items()}
    )
    report = study(Settings(data=made_up_data), shapley.Size((20,), 2, tests=30))
    costs = column(report.tables[0], "Shapley")
    assert len(costs) == 3 and all(0 < cost.ours < np.inf for cost in costs)
    assert costs[0].printed == ("24.85" if study is shapley.basket else None)
    assert len(report.save(made_up_data)) == (3 if study is shapley.basket else 2)


def test_a_wasserstein_radius_lowers_disappointment():
    size = wasserstein.Size((10, 30), 12)
    table = wasserstein.disappointment(Settings(), size).tables[0]
    nominal, robust_ = (column(table, f"kernel {name}") for name in wasserstein.RADII[::2])
    assert all(a.ours > b.ours for a, b in zip(nominal, robust_, strict=True))


def test_the_rolling_portfolio_never_sees_the_month_it_is_costed_on(made_up_data):
    factors, returns = (table.to_numpy() for table in datasets.load_fama_french(made_up_data))
    before = wasserstein.rolling_returns(factors, returns, (5.0, 0.2))
    doubled = np.vstack([returns[:-1], 2 * returns[-1]])
    after = wasserstein.rolling_returns(factors, doubled, (5.0, 0.2))
    assert after == pytest.approx([*before[:-1], 2 * before[-1]])
    table = catalog.STUDIES["wasserstein-portfolio"].run(Settings(data=made_up_data)).tables[0]
    equal = returns[60:].mean(axis=1)
    assert table.rows[0][1].ours == pytest.approx(equal.mean() / equal.std(ddof=1))


def test_bootstrap_disappointment_stays_under_its_bound():
    table = bootstrap.disappointment(Settings(), bootstrap.Size((60,), 2, 300)).tables[0]
    pairs = list(zip(column(table, "on resamples"), column(table, "bound"), strict=True))
    assert all(0 < measured.ours <= bound for measured, bound in pairs)
    assert pairs[2][1] == pytest.approx(np.exp(-60 * 0.02))


def test_the_rival_is_matched_in_budget():
    ours, rival = bootstrap._matched_pair(300, (100, 0))
    assert rival[-1] == pytest.approx(ours[-1], rel=1e-3)
    assert rival[0] == pytest.approx(ours[0], abs=0.03)  # the paper finds them alike
    row = bootstrap.table(Settings(), bootstrap.Size((100,), 2, 300)).tables[0].rows[0]
    assert row[2].ours <= 0.1 and row[4].printed == "26.3145"


def test_spurious_costs_lie_between_full_and_no_information():
    row = bootstrap.spurious(Settings(), bootstrap.Size((1,), 2)).tables[0].rows[0]
    best, blind = weekly.full_information_cost(), weekly.no_information_cost()
    assert all(best < cell.ours < blind for cell in row[1:])


def test_shipment_with_one_sample_has_nothing_to_gain_from_covariates(monkeypatch):
    monkeypatch.setattr(sample_robust, "SHIPMENT_RADII", (1e-4,))
    monkeypatch.setattr(sample_robust, "PATHS", 5)
    gains, tests = sample_robust.shipment(Settings(), sample_robust.Size((1,), 2)).tables
    assert gains.rows[0][1].ours > 0
    assert [row[1].ours for row in gains.rows[1:]] == pytest.approx([0] * 4, abs=0.1)
    assert len(tests.rows) == 2


@pytest.mark.parametrize(("radius", "revenue"), [(0, 90), (8, 90), (40, 0)])
def test_exact_shipment_plans_against_linear_rules(radius, revenue):
    Y = datasets.make_market_demand(2)[1]
    problem = robust.shipment_problem(revenue=revenue)
    policy = robust.SampleRobustSolver(problem, radius, norm=1).fit(None, Y).solve()
    pieces = shipping.worst_pieces(Y, radius, revenue)
    stock = shipping.best_stock(pieces)
    exact = 5 * stock.sum() + (pieces - shipping._prices()[0] @ stock).max(axis=1).mean()
    assert exact - 1e-3 <= policy.budget <= exact + (0.05 * abs(exact) if radius else 1e-3)
    for slope, worst in zip(shipping._prices()[1][::400] - revenue, pieces[1, ::400], strict=True):
        bounds = [(0, None)] * 12 + [(0, demand) for demand in Y[1]]  # moves up, then down
        move = optimize.linprog(np.r_[-slope, slope], np.ones((1, 24)), radius, bounds=bounds)
        assert worst == pytest.approx(slope @ Y[1] - move.fun)
    new = datasets.make_market_demand(20, seed=1)[1]
    expected = (90 - revenue) * new.sum(axis=1) - policy.cost(new)
    assert shipping.profits(policy.decision, new) == pytest.approx(expected)


def test_inventory_has_the_layout_of_table_3():
    size = sample_robust.Size((0, 400), 2, periods=2)
    means, gaps, tests = sample_robust.inventory(Settings(), size).tables
    assert [row[:2] for row in means.rows[3:5]] == [["single", 13], ["multi", "all"]]
    assert (gaps.rows[6][3].ours, tests.rows[6][3].ours) == (0, 1)
    assert gaps.rows[0][2].printed == "34"  # 9669 against 7195


def test_the_portfolio_study_compares_six_methods():
    report = sample_robust.portfolio(Settings(), sample_robust.Size((8,), 2))
    costs, tests = (table.values() for table in report.tables)
    assert len(costs) == 6 and all(np.isfinite(cost.ours) for cost in costs)
    assert all(0 < p.ours <= 1 for p in tests)


def test_sharpe_ratios_on_the_industry_data(public_data):
    tables = datasets.load_fama_french(public_data)
    factors, returns = (table.loc[wasserstein.MONTHS].to_numpy() for table in tables)
    for k, sharpe in ((None, 0.2213), (0.0, 0.2327)):
        earned = wasserstein.rolling_returns(factors, returns, (None, k))
        assert earned.mean() / earned.std(ddof=1) == pytest.approx(sharpe, abs=5e-5)


def test_shapley_is_within_five_percent_of_table_2(public_data, monkeypatch):
    grids = shapley._candidates

    def shapley_against_nothing(*given):
        rivals = {method: [robust.WeightedNewsvendor()] for method in shapley.METHODS}
        return rivals | {"Shapley": grids(*given)["Shapley"]}

    monkeypatch.setattr(shapley, "_candidates", shapley_against_nothing)
    table, kernel = shapley.basket(Settings(data=public_data), shapley.Size((100,), 5)).tables
    assert not any(cost.differs for cost in column(kernel, "kernel"))
    assert all(cost.ours <= 1.05 * float(cost.printed) for cost in column(table, "Shapley"))
