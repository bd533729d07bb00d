from regret.ordering.backtests import backtest as backtest
from regret.ordering.orders import order as order
from regret.ordering.plan import OrderPlan as OrderPlan
from regret.ordering.scores import Backtest as Backtest
from regret.planning.example import example_sales as example_sales
from regret.sales.matrix import Failure as Failure
from regret.sales.options import Reading as Reading
