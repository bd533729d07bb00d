"""A last period that is not over is left out and ordered for; a complete one is kept."""

import numpy as np
import pandas as pd
import pytest
from sales_cases import across, fiscal_months, next_label, plain, read, renamed, till

import regret
from regret.sales.loading import load_sales
from regret.sales.options import Reading
from regret.sales.time import clock

LOG = renamed(till(), "when, item, qty")


@pytest.fixture
def set_clock(monkeypatch):
    def set_clock(moment):
        days, rest = divmod(pd.Timestamp(moment) - pd.Timestamp(0), pd.Timedelta("1D"))
        monkeypatch.setattr(clock, "now", lambda zone: (days, rest.seconds // 60))

    return set_clock


def ending(last, freq, title="date", share=1.0):
    """Up to the date `last`, with `share` of its demand."""
    frame = plain(dates=pd.date_range(end=last, periods=20, freq=freq))
    frame.loc[38:, "units"] = (frame["units"][38:] * share).astype(int)
    return frame.rename(columns={"date": title})


# The clock stands at Wednesday 15 May 2024.
@pytest.mark.parametrize(
    ("frame", "label", "left_out"),
    [
        (ending("2024-05-15", "D"), "2024-05-15", True),
        (ending("2024-05-14", "D"), "2024-05-15", False),
        (ending("2024-05-30", "D"), "2024-05-31", False),  # invented figures
        (ending("2024-05-13", "7D"), "2024-05-13", True),
        (ending("2024-05-06", "7D"), "2024-05-13", False),
        (ending("2024-05-19", "7D"), "2024-05-19", True),  # weeks that end on Sunday
        (ending("2024-05-12", "7D"), "2024-05-19", False),
        (ending("2024-05-12", "7D", share=0.45), "2024-05-12", True),  # and that start on it
        (ending("2024-05-12", "7D", "week starting"), "2024-05-12", True),
        (ending("2024-05-13", "7D", "week ending", 0.45), "2024-05-20", False),
        (ending("2024-05-01", "MS"), "2024-05", True),
        (ending("2024-05-31", "ME"), "2024-05", True),
        (ending("2024-04-30", "ME"), "2024-05", False),
        (ending("2024-04-01", "QS"), "2024-04", True),
        (ending("2024-03-31", "QE"), "2024-06", False),
        (across([f"2024-W{week:02}" for week in range(1, 21)]), "2024-05-13", True),
        (fiscal_months([4, 4, 5], 29), "2024-04-28", True),
        (fiscal_months([4, 4, 5], 28, by_end=True), "2024-05-25", False),
    ],
)
def test_the_period_that_holds_today_is_not_over(set_clock, frame, label, left_out):
    set_clock("2024-05-15 12:00")
    sales = read(frame)
    assert next_label(sales) == label
    assert any(f"Left out {label}, which is not over" in note for note in sales.notes) == left_out
    assert read(frame, unfinished="keep").observed.size == sales.observed.size + left_out


def test_zeros_after_today_go_with_it(set_clock):
    set_clock("2024-05-15")
    frame = ending("2024-05-20", "D").query("product == 'Tea'")
    frame.loc[frame["date"] > "2024-05-15", "units"] = 0
    assert next_label(read(frame)) == "2024-05-15"


def test_a_week_is_not_over_on_its_last_day(set_clock):
    frame = plain(28)
    for today, label in (("2024-03-31", "2024-03-25"), ("2024-04-01", "2024-04-01")):
        set_clock(today)
        assert regret.order(frame, q=0.9, drift=0.001, period="week").date == label


def test_a_log_is_complete_for_today_once_the_shop_has_closed(set_clock):
    for moment, label in (("2024-05-02 15:00", "2024-05-02"), ("2024-05-02 19:00", "2024-05-03")):
        set_clock(moment)
        assert next_label(read(LOG)) == label


def busy(saturday_closing=18):
    """200 sales a day from 8 to 18 o'clock, until Tuesday 30 April."""
    seconds = np.random.default_rng(0).integers(8 * 3600, 18 * 3600, (58, 200))
    seconds += 86_400 * np.arange(58)[:, None]
    when = pd.Timestamp("2024-03-04") + pd.to_timedelta(np.sort(seconds.ravel()), unit="s")
    frame = pd.DataFrame({"when": when, "item": "Tea", "qty": 1})
    return frame[(when.strftime("%a") != "Sat") | (when.hour < saturday_closing)]


def test_an_export_cut_late_in_the_day_or_beside_short_saturdays():
    for frame, cut in ((busy(), "2024-04-30 16:30"), (busy(12), "2024-04-30 14:00")):
        assert next_label(read(frame)) == "2024-05-01"
        assert next_label(read(frame[frame["when"] < cut])) == "2024-04-30"
    assert next_label(read(busy(12).query("when < '2024-04-28'"))) == "2024-04-28"


@pytest.mark.parametrize("stamp", ["%Y%m%d%H", "%Y-%m-%d %H:00", None])
def test_an_hourly_table_cut_before_its_last_hours(stamp):
    hours = pd.date_range("2024-03-04", "2024-03-24 15:00", freq="h")
    hours = hours[(hours.hour >= 9) & (hours.hour < 18)]
    when = {"time": hours.strftime(stamp)} if stamp else {"date": hours.date, "hour": hours.hour}
    frame = pd.DataFrame({**when, "units": 5})
    sales = read(frame)
    assert next_label(sales) == "2024-03-24" and np.nanmin(sales.demand) == 45


def test_whole_days_are_seldom_taken_for_cut_ones():
    ends = LOG["when"].dt.normalize().unique()[10::3]
    notes = [note for end in ends for note in read(LOG[LOG["when"] < end]).notes]
    assert sum("whose rows end" in note for note in notes) <= 1


def test_a_low_last_figure_gets_a_note_whose_flag_leaves_it_out():
    frame = ending("2019-10-01", "MS", share=0.25)
    assert "--unfinished skip" in read(frame).notes[0] and next_label(read(frame)) == "2019-11"
    assert next_label(read(frame, unfinished="skip")) == "2019-10"


def test_a_partial_week_can_be_kept():
    assert next_label(read(plain(26), period="week")) == "2024-03-25"
    assert next_label(read(plain(26), period="week", unfinished="keep")) == "2024-04-01"


def test_the_forecast_of_some_days_is_not_that_of_their_week():
    for days, expected in ((25, np.nan), (28, 14)):
        frame = plain(days).assign(plan=2, units=lambda f: f["units"].where(f.index < 48))
        sales = load_sales(frame, Reading(period="week"), extras={"--forecast": "plan"})
        np.testing.assert_array_equal(sales.extras["--forecast"].values[0], [14] * 3 + [expected])


@pytest.mark.parametrize("frame", [plain(28), renamed(till(), "when, date, item=product, qty")])
def test_a_week_has_sold_out_if_any_of_its_days_has(frame):
    empty = (frame["product"] == "Tea") & frame["date"].isin(pd.date_range("2024-03-19", periods=2))
    frame = frame.assign(oos=np.where(empty, "yes", "no"))
    sales = load_sales(frame, Reading(period="week"), extras={"--sold-out": "oos"})
    marks = np.argwhere(sales.extras["--sold-out"].values > 0).tolist()
    assert marks == [[sales.products.index("Tea"), 2]]
    assert np.nanmax(sales.extras["--sold-out"].values) == 1


def test_zeros_of_an_empty_shelf_are_not_the_future():
    frame = plain(30).assign(oos=lambda f: f.index >= 50, units=lambda f: f["units"] * ~f["oos"])
    sales = load_sales(frame, Reading(), extras={"--sold-out": "oos"})
    assert next_label(sales) == "2024-04-03" and not sales.notes
