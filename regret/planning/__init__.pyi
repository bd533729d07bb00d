from .backtests import Backtest as Backtest
from .backtests import backtest as backtest
from .example import example_sales as example_sales
from .orders import Failure as Failure
from .orders import OrderPlan as OrderPlan
from .orders import Reading as Reading
from .orders import order as order
