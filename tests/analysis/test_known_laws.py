"""SciPy's laws, through both of its interfaces, against orders drawn from their densities."""

from fractions import Fraction
from math import comb

import numpy as np
import pytest
from scipy import integrate, special, stats

from regret import Newsvendor, drifting, expected_regret, shifted, simulate_regret
from regret.policies import ERM, ExponentialWeights, Mixture, OrderStatistic

Q, N, RANK = 0.7, 5, 4
# Of each simulated history, the level of the sample that is ordered.
LEVELS = np.sort(np.sort(np.random.default_rng(0).random((40_000, N)))[:, RANK - 1])
DISCRETE = {
    "bernoulli": (0.4,),
    "betabinom": (9, 2.3, 0.6),
    "binom": (12, 0.4),
    "boltzmann": (0.4, 19),
    "hypergeom": (30, 12, 6),
    "nchypergeom_fisher": (40, 20, 15, 0.5),
    "nchypergeom_wallenius": (40, 20, 15, 0.5),
    "nhypergeom": (20, 7, 5),
    "poisson_binom": ([0.1, 0.6, 0.7, 0.8],),
    "randint": (7, 31),
    "zipfian": (1.25, 10),
    # Unbounded, with tails that end within [-300, 300] for all purposes.
    "dlaplace": (0.8,),
    "geom": (0.4,),
    "logser": (0.6,),
    "nbinom": (5, 0.5),
    "planck": (0.5,),
    "poisson": (6,),
    "skellam": (15, 8),
    "yulesimon": (9,),
    "zipf": (7,),
}
CONTINUOUS = {
    "anglit": (),
    "arcsine": (),
    "argus": (1,),
    "beta": (2.3, 1.6),
    "bradford": (0.3,),
    "cosine": (),
    "gausshyper": (3, 3, 2.5, 5),
    "genhalflogistic": (0.8,),
    "genpareto": (-0.5,),
    "irwinhall": (4,),
    "johnsonsb": (1, 2),
    "kappa4": (0.5, 0.5),
    "ksone": (10,),
    "kstwo": (3,),
    "loguniform": (0.1, 1.25),
    "powerlaw": (1.7,),
    "rdist": (3,),
    "reciprocal": (1, 5),
    "semicircular": (),
    "trapezoid": (0.2, 0.8),
    "triang": (0.2,),
    "truncexpon": (4.7,),
    "truncnorm": (-1, 2.7),
    "truncpareto": (1.8, 5.3),
    "truncweibull_min": (2.5, 0.25, 1.75),
    "tukeylambda": (0.5,),
    "uniform": (),
    "vonmises_line": (4,),
    "wrapcauchy": (0.3,),
}
OLDER_ONLY = {"hypergeom", "nchypergeom_fisher", "nchypergeom_wallenius", "poisson_binom"}
OLDER_ONLY |= {"dlaplace", "geom", "logser", "nbinom", "planck", "zipf"}  # converting is slow


def interfaces(name, shapes):
    family = getattr(stats, name)
    yield family(*shapes)
    if name not in OLDER_ONLY:
        names = (family.shapes or "").replace(",", " ").split()
        yield stats.make_distribution(family)(**dict(zip(names, shapes, strict=True)))


def regrets_by_order(points, masses, problem):
    costs = problem.loss(points[:, None], points) @ masses
    return costs - costs.min()


def assert_matches_drawn_orders(results, points, weights, problem):
    masses = weights / weights.sum()
    orders = masses.cumsum().searchsorted(LEVELS)
    regrets = regrets_by_order(points, masses, problem)[orders]
    for result in results:
        noise = np.hypot(regrets.std() / np.sqrt(regrets.size), result.error)
        assert abs(result.value - regrets.mean()) <= 4 * noise + 0.01 * result.value


def grid(law):
    low, high = law.support()
    points = low + (high - low) * (np.arange(200) + 0.5) / 200
    return points, law.pdf(points), Newsvendor(Q, support=(low - 1, high + 1))


def test_a_binomial_law_in_rational_arithmetic():
    p, q = Fraction(2, 5), Fraction(7, 10)
    masses = [comb(12, k) * p**k * (1 - p) ** (12 - k) for k in range(13)]
    costs = [
        sum(mass * max(q * (k - order), (1 - q) * (order - k)) for k, mass in enumerate(masses))
        for order in range(13)
    ]
    reached = [5 * z**4 - 4 * z**5 for z in np.cumsum([0, *masses])]
    exact = float(np.diff(reached) @ costs - min(costs))
    law = stats.Binomial(n=12, p=0.4)
    result = expected_regret(ERM(), law, [law] * N, Newsvendor(Q, support=(0, 12)))
    assert abs(result.value - exact) <= result.error < 1e-10
    assert exact == pytest.approx(0.08573413, abs=5e-9)


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_families(name):
    family, shapes = getattr(stats, name), DISCRETE[name]
    problem, points = Newsvendor(Q, support=(-300, 300)), np.arange(-40.0, 120)
    masses = family.pmf(points, *shapes)
    chances = np.diff(stats.binom.sf(RANK - 1, N, masses.cumsum().clip(0, 1)), prepend=0)
    exact = chances @ regrets_by_order(points, masses, problem)
    for law in (*interfaces(name, shapes), family(*shapes, 0.1)):
        result = expected_regret(ERM(), law, [law] * N, problem)
        assert result.method == "exact sum" and abs(result.value - exact) <= result.error < 1e-8
    assert_matches_drawn_orders([result], points, masses, problem)


@pytest.mark.parametrize("name", CONTINUOUS)
def test_continuous_families(name):
    points, density, problem = grid(getattr(stats, name)(*CONTINUOUS[name]))
    laws = interfaces(name, CONTINUOUS[name])
    results = [expected_regret(ERM(), law, [law] * N, problem) for law in laws]
    assert_matches_drawn_orders(results, points, density, problem)


UNIFORM = stats.Uniform(a=1, b=3)
TRANSFORMED = {
    "none": UNIFORM,
    "truncate": stats.truncate(stats.Normal(mu=5, sigma=2), 0, 10),
    "exp": stats.exp(UNIFORM),
    "log": stats.log(UNIFORM),
    "abs": stats.abs(UNIFORM - 1.5),
    "power": UNIFORM**2,
    "reciprocal": 1 / UNIFORM,
    "reflected": 9 - 2 * stats.truncate(stats.Normal(), 0, 2),
    "order statistic": stats.order_statistic(UNIFORM, r=2, n=4),
    "mixture with a gap": stats.Mixture([UNIFORM, UNIFORM + 4], weights=[0.6, 0.4]),
    "histogram": stats.rv_histogram(([1, 0, 2], [0, 1, 2, 3.0])),
    "no formula for quantiles": stats.argus(1, loc=3, scale=20),
}


@pytest.mark.filterwarnings("ignore:invalid value encountered in logaddexp")  # within SciPy
@pytest.mark.parametrize("name", TRANSFORMED)
def test_transformed_laws(name):
    law = TRANSFORMED[name]
    points, density, problem = grid(law)
    instance = ERM(), law, [law] * N, problem
    results = expected_regret(*instance), simulate_regret(*instance, draws=300)
    assert_matches_drawn_orders(results, points, density, problem)


def test_shifted_discrete_laws_equal_the_samples_that_they_stand_for():
    problem, sample = Newsvendor(Q, support=(0, 4)), np.repeat([1.1, 2.1, 3.1], [2, 4, 2])
    past = [np.append(np.zeros(i), sample[:-i]) for i in range(1, N + 1)]
    exact = expected_regret(ERM(), past[0], past, problem).value
    listed = stats.rv_discrete(values=([0.8, 1.8, 2.8], [0.25, 0.5, 0.25]))(loc=0.3)
    for law in (stats.binom(2, 0.5, loc=1.1), listed, sample):
        instance = ERM(), shifted(law, 1 / 8), drifting(law, 1 / 8, N), problem
        simulated = simulate_regret(*instance, draws=5000)
        assert expected_regret(*instance).value == pytest.approx(exact, 1e-12)
        assert abs(simulated.value - exact) < 4 * simulated.error
        orders = [problem.oracle_order(shifted(law, zeta)) for zeta in (0.1, 0.5, 0.8)]
        assert orders == pytest.approx([2.1, 1.1, 0])


def test_a_law_is_tabulated_only_where_it_has_mass():
    law, problem = stats.binom(2_000_000, 0.5), Newsvendor(Q, support=(0, 1e12))
    limit = stats.norm(law.mean(), law.std())
    result, expected = (expected_regret(ERM(), f, [f] * N, problem) for f in (law, limit))
    assert result.value == pytest.approx(expected.value, 1e-4)


class Leaky(stats.rv_discrete):
    def _pmf(self, k):
        return np.full(np.shape(k), 0.21)


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (stats.yulesimon(0.5), "more values than the limit"),
        (stats.Binomial(n=200, p=0.9), "leaves the support"),
        (stats.rv_discrete(values=([1, 500], [0.9, 0.1])), "leaves the support"),
        (Leaky(a=0, b=3), "do not add up"),
        (stats.Binomial(n=5, p=2), "invalid"),
        (stats.Binomial(n=[5, 6], p=0.5), "several sets"),
        (stats.Binomial, "needs its parameters"),
        (stats.multivariate_normal([0, 0]), "one variable"),
    ],
)
def test_a_law_that_cannot_be_used_is_refused(law, cause):
    with pytest.raises(ValueError, match=cause):
        expected_regret(ERM(), law, [law], Newsvendor(Q, support=(0, 100)))


NO_SUPPORT = Newsvendor(0.9)


def by_the_orders_level(law, n, rank, q=0.9):
    """The order is the law's quantile at a Beta level, which is integrated out."""

    def passed(u):  # at y = law.isf(u), times dy / du
        beyond = stats.binom.sf(n - rank, n, u)
        return (1 - u - q) * (beyond - (1 - u < q)) / law.pdf(law.isf(u))

    return sum(integrate.quad(passed, *ends)[0] for ends in ((0, 1 - q), (1 - q, 1)))


@pytest.mark.parametrize(
    "law", [stats.norm(100, 15), stats.expon(scale=1e6), stats.lognorm(1), stats.t(3, loc=-50)]
)
def test_unbounded_laws_need_no_support(law):
    exact = by_the_orders_level(law, 20, 18)
    for problem in (NO_SUPPORT, Newsvendor(0.9, support=(-1e12, 1e12))):
        result = expected_regret(ERM(), law, [law] * 20, problem)
        assert result.value == pytest.approx(exact, 1e-6) and result.error < 1e-5 * exact
    simulated = simulate_regret(ERM(), law, [law] * 20, NO_SUPPORT, draws=4000)
    assert abs(simulated.value - exact) < 4 * simulated.error < 0.3 * exact


def test_a_poisson_law_and_a_drifting_normal_need_no_support():
    normal = stats.norm(0, 1)
    for law, past in ((stats.poisson(40), None), (normal, drifting(normal, 0.002, 20))):
        instance = ExponentialWeights(0.9), law, past or [law] * 20
        wide = expected_regret(*instance, Newsvendor(0.9, support=(-8, 200)))
        result = expected_regret(*instance, NO_SUPPORT)
        assert result.value == pytest.approx(wide.value, 1e-6) and result.error < 1e-5 * wide.value


def pareto_regret(shape, n, rank, q=0.9):
    """An order y ≥ 1 costs (1 − q) y + y^(1 − shape) / (shape − 1), up to a constant."""

    def moment(power):
        return special.beta(rank, n - rank + 1 - power / shape) / special.beta(rank, n - rank + 1)

    best = (1 - q) ** (-1 / shape)
    return (1 - q) * (moment(1) - best) + (moment(1 - shape) - best ** (1 - shape)) / (shape - 1)


@pytest.mark.parametrize(("shape", "n"), [(1.05, 5), (1.5, 5), (3, 5), (0.6, 10), (1.5, 100)])
def test_a_paretos_error_bar_holds_and_is_small(shape, n):
    law = stats.pareto(shape)
    exact = pareto_regret(shape, n, int(np.ceil(0.9 * n)))
    result = expected_regret(ERM(), law, [law] * n, Newsvendor(0.9, support=1e15))
    assert abs(result.value - exact) <= result.error < 1e-4 * exact


def test_tails_too_heavy_for_a_mean_or_a_standard_error_are_refused():
    def instance(law, n):
        return ERM(), law, [law] * n, NO_SUPPORT

    for law in (stats.pareto(1), stats.pareto(0.7), stats.cauchy()):
        with pytest.raises(ValueError, match="infinite"):
            expected_regret(*instance(law, 5))
    for shape in (1.5, 2):
        with pytest.raises(ValueError, match="no variance"):
            simulate_regret(*instance(stats.pareto(shape), 5))
    simulated = simulate_regret(*instance(stats.pareto(1.5), 30), draws=4000)
    assert abs(simulated.value - pareto_regret(1.5, 30, 27)) < 4 * simulated.error


def test_an_end_that_the_order_can_reach_must_hold_the_law():
    law = stats.norm(0.5, 1)
    for policy, past, end in [
        (Mixture([(0.99, ERM()), (0.01, OrderStatistic(4))]), [law] * 3, "top"),
        (OrderStatistic(0), [law] * 3, "bottom"),
        (ERM(), drifting(law, 0.1, 3), "bottom"),
    ]:
        for method in (expected_regret, simulate_regret):
            with pytest.raises(ValueError, match=f"leaves the support .* can be its {end}"):
                method(policy, law, past, NO_SUPPORT)
