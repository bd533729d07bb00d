import numpy as np
import pytest

from regret.studies import datasets
from regret.studies.datasets.synthetic import weekly_mean

GENERATORS = [
    datasets.make_asset_returns,
    datasets.make_market_demand,
    datasets.make_single_index,
    datasets.make_weekly_demand,
]


@pytest.mark.parametrize("make", GENERATORS)
def test_a_seed_fixes_the_data_and_sizes_are_checked(make):
    first, again, other = (make(5, seed=seed)[1] for seed in (3, 3, 4))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    with pytest.raises(ValueError, match="at least 1"):
        make(0)
    with pytest.raises(ValueError, match="above the limit"):
        make(10**10)


def test_the_single_index_model_has_the_papers_moments():
    X, y = datasets.make_single_index(6000, 400)
    assert X[:, [0, 399]].std(axis=0) == pytest.approx(1, abs=0.04)
    assert np.corrcoef(X[:, 0], X[:, 100])[0, 1] == pytest.approx(0.995**100, abs=0.04)
    beta = np.array([sign * size for size in range(200, 0, -1) for sign in (1, -1)])
    t = X @ beta * 25 / np.linalg.norm(beta)
    noise = (y - np.sin(2 * t) - 2 * np.exp(-16 * t**2)) / np.exp(t)
    assert (noise.mean(), noise.std()) == pytest.approx((0, 1), abs=0.04)


def test_weekly_demand_has_variances_4_and_16():
    X, y = datasets.make_weekly_demand(40_000, spurious=2)
    assert X.var(axis=0) == pytest.approx([4, 4, 1, 1], rel=0.03)
    assert (y - weekly_mean(X)).var() == pytest.approx(16, rel=0.03)
    assert datasets.make_weekly_demand(4000, at=[10, 6])[1].mean() == pytest.approx(110, abs=0.3)
    with pytest.raises(ValueError, match="at has 1 values, but a context has 2"):
        datasets.make_weekly_demand(5, at=[10])


def test_market_demand_follows_its_context():
    X, Y = datasets.make_market_demand(40_000)
    assert np.cov(X.T)[0] == pytest.approx([12.76, 8.65, 0.13], abs=0.3)
    assert Y.min() == 0 and Y.mean() == pytest.approx(10, abs=0.5)
    # At (10, 0, 0) the first demand has mean 2.5 × 0.8 × 10, and only the small noise δ.
    first = datasets.make_market_demand(4000, at=[10, 0, 0])[1][:, 0]
    assert (first.mean(), first.std()) == pytest.approx((20, 2.5 * 0.66**0.5 / 4), abs=0.03)


@pytest.fixture
def folder(tmp_path):
    files = {
        "basket_train.csv": "leak,day_of_week,month_of_year,department_id,demand\n9,1,2,3,40\n",
        "basket_test.csv": "day_of_week,month_of_year,department_id,demand\n4,5,6,70\n",
        "yaz_data.csv": "date,weekday,month,rain\n2020-03-03,TUE,MAR,0.5\n",
        "yaz_target.csv": "fish,lamb\n3,8\n",
        "10_industry_portfolios.csv": (
            "A title.\n\n  Monthly\n,Cars,Oil \n199912, 1.0, 2.0\n200001, 3.0, 4.0\n\n"
            "  Equal weighted\n,Cars,Oil \n199912, 9.0, 9.0\n"
        ),
        "F-F_Research_Data_Factors.CSV": (
            "A title.\n,Mkt-RF,SMB,HML,RF\n199912, 5, 6, 7, 8\n200001, 0, 0, 0, 0\n\n Annual\n"
        ),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_loaders_keep_only_what_is_known_in_advance(folder):
    X, y = datasets.load_basket(folder)
    assert (X.to_numpy().tolist(), y.tolist()) == ([[3, 2, 1]], [40])
    assert datasets.load_basket(folder, "test")[1].tolist() == [70]
    X, Y = datasets.load_restaurant(folder)
    assert (X.to_numpy().tolist(), Y.loc["2020-03-03", "lamb"]) == ([[1, 3, 0.5]], 8)
    factors, returns = datasets.load_fama_french(folder)
    assert factors.loc["2000-01"].tolist() == [5, 6, 7]
    assert returns.to_dict("list") == {"Cars": [3], "Oil": [4]}


@pytest.mark.parametrize(
    ("load", "name", "text", "cause"),
    [
        ("basket", "basket_train.csv", "demand\n1\n", "has no column department_id"),
        ("basket", "basket_train.csv", "", "cannot read"),
        ("restaurant", "yaz_target.csv", "fish\n1\n2\n", "has 1 rows, but"),
        ("restaurant", "yaz_target.csv", "fish\nsome\n", "fish in row 1 is missing or not a"),
        ("fama_french", "10_industry_portfolios.csv", "<html>", "no table of monthly returns"),
        ("fama_french", "10_industry_portfolios.csv", ",Oil\n200001, -99.99\n", "Oil in row 1"),
    ],
)
def test_a_damaged_file_is_named(folder, load, name, text, cause):
    (folder / name).write_text(text)
    with pytest.raises(ValueError, match=cause) as refusal:
        getattr(datasets, f"load_{load}")(folder)
    assert name in str(refusal.value)


@pytest.mark.parametrize("load", ["basket", "restaurant", "fama_french"])
def test_a_missing_folder_says_where_to_get_the_files(tmp_path, load):
    with pytest.raises(ValueError, match=r"no data folder .*; get .* from https://"):
        getattr(datasets, f"load_{load}")(tmp_path / "absent")
