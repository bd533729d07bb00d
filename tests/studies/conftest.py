import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def made_up_data(tmp_path):
    random = np.random.default_rng(0)
    for part in ("train", "test"):
        columns = ["day_of_week", "month_of_year", "department_id", "demand"]
        rows = random.integers([7, 12, 3, 90], size=(30, 4))
        pd.DataFrame(rows, columns=columns).to_csv(tmp_path / f"basket_{part}.csv")
    months = pd.period_range("1963-06", periods=65, freq="M").strftime("%Y%m")
    for name in ("10_Industry_Portfolios.CSV", "F-F_Research_Data_Factors.CSV"):
        returns = random.normal(1, 4, (65, 3))
        pd.DataFrame(returns, months, ["Mkt-RF", "SMB", "HML"]).to_csv(tmp_path / name)
    return tmp_path
