"""What the largest accepted input costs: its time, its memory, and the longest wait for progress.

Each case has a process of its own. All take over an hour; give words to run only the cases whose
names hold them: `python benchmarks/limits.py curve`.
"""

import subprocess
import sys
import time
from functools import partial

import numpy as np
from harness import peak_megabytes

import regret
from regret import policies
from regret.design import ERMDagger, MinimaxPolicy
from regret.planning import example_sales
from regret.policies import ERM, ExponentialWeights
from regret.studies.datasets import make_market_demand

PROBLEM = regret.Newsvendor(q=0.9)
MOST_SECONDS = 1800


def drifting(n):
    """So slow a drift that most samples are worth using, which is the hard case."""
    return regret.drift(0.002 / n, n)


def equal(n):
    return regret.constant(1e-4, n)


def decaying(n):
    return ExponentialWeights(1 - 5 / n)


def two_ranks(n):
    rank = int(0.9 * n)
    return policies.Mixture([(0.5, policies.OrderStatistic(r)) for r in (rank, rank + 1)])


def ask(function, policy, samples, n, **options):
    def work(progress):
        subject = [] if policy is None else [policy(n) if policy in SIZED else policy]
        return function(*subject, samples(n), PROBLEM, progress=progress, **options)

    return work


def silent(function):
    return lambda *setting, progress: function(*setting)


def weather(n):
    random = np.random.default_rng(0)
    X = random.normal(size=(n, 10))
    return X, 80 + X[:, 0] + 20 * (X[:, 1] > 0.5) + random.normal(0, 4, n)


def shapley(progress):
    regret.robust.ShapleyNewsvendor(10, 1).fit(*weather(15_000), progress=progress)


def resamples(progress):
    X, y = weather(20)
    model = regret.robust.BootstrapRobustNewsvendor(10, 1).fit(X, y)
    model.measure_disappointment(X[:1], 10**8, progress=progress)


def audit(n, draws, progress):
    regret.audit(np.max, np.zeros(n), PROBLEM, draws=draws, progress=progress)


def inventory(progress):
    solver = regret.robust.SampleRobustSolver(regret.robust.inventory_problem(12), 20.0)
    solver.fit(None, make_market_demand(5900)[1]).solve()


def order(progress):
    """A long table with 200 million cells, or nearly."""
    regret.order(example_sales(640_000, 104), underage=9, overage=1, progress=progress)


def backtest(progress):
    sales = example_sales(100_000, 104)
    regret.backtest(sales, underage=9, overage=1, last=50, progress=progress)


SIZED = (decaying, two_ranks)
GUARANTEES = {
    "worst case": regret.worst_case,
    "relative": regret.relative_worst_case,
    "service": regret.service_level,
}
SETTINGS = {
    "ERM, 10^7 equal d": (ERM(), equal, 10**7),
    "ERM, 10^6 under drift": (ERM(), drifting, 10**6),
    "two ranks, 10^7 equal d": (two_ranks, equal, 10**7),
    "two ranks, 10^6 under drift": (two_ranks, drifting, 10**6),
    "200,000 weights": (decaying, drifting, 200_000),
}
DESIGNS = {
    "minimax": regret.minimax,
    "best rank mixture": regret.best_rank_mixture,
    "k*": regret.effective_sample_size,
}
curve = partial(ask, regret.learning_curve)
CASES = {
    **{
        f"{name}: {case}": ask(function, *setting)
        for name, function in GUARANTEES.items()
        for case, setting in SETTINGS.items()
    },
    "Wasserstein: ERM": ask(regret.worst_case, ERM(), drifting, 5000, distance="wasserstein"),
    "Wasserstein: weights": ask(
        regret.worst_case, decaying, drifting, 5000, distance="wasserstein"
    ),
    "curve: ERM": curve(ERM(), drifting, 100_000),
    "curve: ERM, relative, 20,000": curve(ERM(), drifting, 20_000, relative=True),
    "curve: ERM, Wasserstein, 200": curve(ERM(), drifting, 200, distance="wasserstein"),
    "curve: weights 0.99^i": curve(ExponentialWeights(0.99), drifting, 100_000),
    "curve: slowly decaying weights, 2,000": curve(decaying, drifting, 2000),
    "curve: ERM dagger, 2,000": curve(ERMDagger(), equal, 2000),
    "curve: minimax, 500": curve(MinimaxPolicy(), drifting, 500),
    **{
        f"design: {name}, {case}": ask(function, None, *setting)
        for name, function in DESIGNS.items()
        for case, setting in {"drift": (drifting, 20_000), "equal d": (equal, 10**6)}.items()
    },
    **{
        f"tune: {family}": ask(regret.tune, family, drifting, 20_000)
        for family in ("nearest", "exponential", "triangular")
    },
    "symbolic: exact worst case": ask(silent(regret.exact_worst_case), ERM(), drifting, 20),
    "symbolic: polynomial": ask(silent(regret.polynomial), ERM(), drifting, 16),
    "counting function": ask(
        regret.worst_case, policies.CountingPolicy(lambda b: b.sum() > 17), drifting, 20
    ),
    "estimators: Shapley fit": shapley,
    "estimators: 10^8 resamples of 20 samples": resamples,
    "audit: a function of 10,000 samples, 10,000 draws": partial(audit, 10_000, 10_000),
    "audit: a function of 95 samples, 2^20 draws": partial(audit, 95, 2**20),
    "inventory: 5,900 samples": inventory,
    "orders for 640,000 products": order,
    "backtest: 5 million orders": backtest,
}


def measure(name):
    moments = [time.perf_counter()]
    CASES[name](lambda done, total: moments.append(time.perf_counter()))
    waits = np.diff([*moments, time.perf_counter()])
    print(f"{waits.sum():6.1f} s {peak_megabytes():6,} MB, silent for {waits.max():.1f} s at most")


if __name__ == "__main__" and sys.argv[1:2] == ["--here"]:
    measure(sys.argv[2])
elif __name__ == "__main__":
    for name in CASES:
        if not sys.argv[1:] or any(word in name for word in sys.argv[1:]):
            print(f"{name:<52}", end="", flush=True)
            try:
                subprocess.run([sys.executable, __file__, "--here", name], timeout=MOST_SECONDS)
            except subprocess.TimeoutExpired:
                print(f"MISSED: over {MOST_SECONDS} s", flush=True)
