"""From an item's row to its costs, lead time and the quantity that can be bought."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from regret import Newsvendor
from regret.planning.terms import terms_of
from regret.sales.items import check_salvage, check_service, read_items
from regret.sales.time.calendar import Calendar

WEEKS, MONTHS = Calendar(np.arange(2), "day", 7), Calendar(np.arange(2), "month", 1)


def terms(calendar=WEEKS, problem=None, for_all=None, **columns):
    frame = pd.DataFrame(columns)
    products = [f"p{i}" for i in frame.index]
    settings = SimpleNamespace(
        problem=problem, service=None, policy=None, horizon=1, salvage=check_salvage(for_all)
    )
    items = read_items(frame.assign(product=products), products)
    return terms_of(settings, SimpleNamespace(products=products, calendar=calendar), items)


def test_prices_give_the_costs_where_nothing_else_does():
    prices = {"price": [10] * 4, "cost": 4, "salvage": ["1", "50%", None, None]}
    found, _ = terms(**prices, overage=[None, None, 0.25, None])
    assert found.underage[:3].tolist() == [6, 6, 6] and found.overage[:3].tolist() == [3, 2, 0.25]
    assert not found.error[:3].any() and "--salvage" in found.error[3]


def test_stated_costs_come_first_and_the_unused_price_is_named():
    found, notes = terms(problem=Newsvendor(underage=9, overage=1), price=["call", 3], cost=2)
    assert found.underage.tolist() == [9, 9] and found.unit_cost.tolist() == [2, 2]
    assert not found.error.any() and notes[-1].endswith("come first: 'price'.")


def test_a_salvage_value_is_asked_for_and_the_answers_offered_work():
    with pytest.raises(ValueError, match=r"--salvage 0 .*--salvage 98%"):
        terms(price=[10], cost=4)
    for answer, overage in (("0", 4), ("98%", 0.08), (1.5, 2.5)):
        assert terms(for_all=answer, price=[10], cost=4)[0].overage == pytest.approx([overage])
    with pytest.raises(ValueError, match="below 100%"):
        check_salvage("100%")


def test_a_bad_row_fails_its_product_alone():
    found, _ = terms(
        for_all=1,
        price=[3, 10, 10, None, 10, 10],
        cost=[4, 4, 1, 4, 4, 4],
        pack=[1, 1, 1, 1, 0, 1],
        lead_time=[1, 2, 1, 1, 1, 366],
    )
    causes = ["not above the cost", None, "not below the cost", "no underage", "above 0", "limit"]
    for error, cause in zip(found.error, causes, strict=True):
        assert error is None if cause is None else cause in error
    assert len(found.goals) == 1 and (found.lead_time == 2).all()


@pytest.mark.parametrize(
    ("calendar", "given", "periods"),
    [
        (WEEKS, ["14 d", "15 d", "1 month", "1.5", "0 d", None], [2, 3, 5, 2, 0, 0]),
        (MONTHS, ["30 d", "31 d", "32 d", "92 d", "1 y", "2 h"], [1, 1, 2, 3, 12, 1]),
        (Calendar(np.arange(2), "day", 1), ["2 weeks", "5 working days", "3"], [14, 7, 3]),
    ],
)
def test_lead_times_are_rounded_up_to_periods(calendar, given, periods):
    assert terms(calendar, Newsvendor(0.9), lead_time=given)[0].lead_time.tolist() == periods


def test_a_unit_of_time_needs_dates():
    found, _ = terms(Calendar(np.arange(2), "period", 1), Newsvendor(0.9), lead_time=["2 d", "2"])
    assert "no dates" in found.error[0] and found.error[1] is None


@pytest.mark.parametrize("whole", [False, True])
def test_rounding_costs_no_more_than_allowed_for_at_any_demand_and_any_stock(whole):
    rng, count = np.random.default_rng(0), 2000
    found, _ = terms(
        underage=rng.uniform(0.1, 9, count),
        overage=rng.uniform(0.1, 9, count),
        on_hand=rng.integers(-80, 80, count) / 2,
        pack=rng.choice([np.nan, 0.7, 1, 12, 50], count),
        minimum=rng.choice([np.nan, 5, 60], count),
    )
    levels = rng.integers(0, 40, count).astype(float)
    bought, allowance = found.quantities(levels, np.full(count, whole))
    demand = np.arange(0, 150, 0.5)[:, None]

    def cost(stock):
        return np.maximum(found.underage * (demand - stock), found.overage * (stock - demand))

    extra = cost(found.stock + bought) - cost(np.maximum(levels, found.stock))
    assert (extra <= allowance + 1e-9).all() and (found.stock + bought < 0).any()


def test_a_service_level_may_be_a_percentage():
    assert [*map(check_service, (0.95, 95, "95", "95%", " 95 % "))] == [0.95] * 5
    for wrong in (0, 1, 1.65, 100, "0.95%", "high"):
        with pytest.raises(ValueError, match="service level"):
            check_service(wrong)
