"""Solve a cone program with Clarabel, and believe only an answer that has been checked.

Clarabel's tolerances are shares of the largest number in the program, so one bound of 1e12 can
hide any error in the rest. Here an answer counts when each constraint holds at its own size and
the dual solution confirms the cost. Otherwise the program is solved again, around that answer and
in finer units, and then in units chosen for each row and variable.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from regret._checks import Floats
from regret.robust.general._scaling import Cones, balance, typical

ACCURACY = 1e-6
ROUNDS = 5
# Clarabel aims at 1e-8. It can stall on a degenerate model; shorter steps, or no rescaling of its
# own, then get through.
ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.9},
    {"max_step_fraction": 0.7, "equilibrate_enable": False},
)
_FAR = 1e4  # constants above this many typical ones are out of view
_ZOOM = 1e-4
_ROUNDING = 1e-14


class Infeasible(ValueError):
    pass


class Unbounded(ValueError):
    pass


def stalled(cause: str) -> RuntimeError:
    return RuntimeError(
        f"Clarabel did not reach the optimum ({cause}); data and costs nearer to 1 may help"
    )


@dataclass(frozen=True)
class Answer:
    """`error` estimates how far `cost` is from the optimum, and `floor` what rounding allows.

    `unit` is the scale that was in view, as a multiple of the data's; above 1, small constants
    were lost beside large ones. `unit_cost` is the cost of one such unit.
    """

    status: str
    point: Floats
    cost: float = np.nan
    error: float = np.inf
    floor: float = 0.0
    unit: float = 1.0
    unit_cost: float = 0.0

    @property
    def accurate(self) -> bool:
        return self.error <= ACCURACY * abs(self.cost) + self.floor


class _View(NamedTuple):
    """The program as a step from `centre`, in units of `columns`: slack − A step is in the cones.

    `noise` is the rounding in each slack.
    """

    A: Any
    slack: Floats
    noise: Floats
    centre: Floats
    columns: Floats


class ConeProgram:
    """Minimize cost·x, with b − A x in the `cones`. A sign row's b may be infinite.

    If `strict`, a linear row must hold at the size of its b, even where the data are far larger.
    The cost is a mean of so many `terms`. With each near 1, the iterations grow slowly with them.
    """

    def __init__(
        self,
        cost: Floats,
        A: Any,
        b: Floats,
        cones: Cones,
        strict: bool = True,
        terms: int = 1,
        **settings: Any,
    ) -> None:
        self.cost = cost
        self.A = sparse.csc_array(A)
        self.b = b
        self.cones = cones
        self.settings = settings
        self.sizes = abs(self.A)
        self.terms = terms
        self.is_sign = np.zeros(b.size, dtype=bool)
        self.is_sign[cones.zeros : cones.linear] = True
        # A bound that x = 0 meets may be any size, so it says nothing about the size of x.
        self.pressing = np.where(self.is_sign & (b > 0), 0, b)
        # Whether some cone does not scale with the data, as a norm's does.
        self.curved = b[cones.heads()].any() or b[cones.linear + sum(cones.norms) :].any()
        self.unit = typical(self.pressing) or float(b[b > 0].min(initial=1))
        self.own_size = np.where(strict & (np.abs(b) > 1e-15 * self.unit), np.abs(b), np.inf)

    def solve(self, rounds: int = ROUNDS, enough: float = 0.0) -> Floats:
        """A checked solution. An error of `enough` passes however small the cost is."""
        if np.isinf(self.pressing).any():
            raise Infeasible
        answers: list[Answer] = []
        for balanced in (False, True):
            start = len(answers)
            for answer in self._answers(balanced, rounds):
                if (answer.accurate or answer.error <= enough) and answer.unit <= 1:
                    return answer.point
                answers.append(answer)
            if any(answer.accurate for answer in answers):
                return min(answers, key=lambda each: (not each.accurate, each.error)).point

        # No share of a cost near 0 can be reached, so that is judged by the size of the data.
        best = min(answers, key=lambda each: each.error)
        share = 1e-14 if self.curved else 1e-10  # a square doubles the digits
        if best.error <= share * min(answers[0].unit_cost, answers[start].unit_cost):
            return best.point
        if np.isinf(best.error) and "PrimalInfeasible" in answers[-1].status:
            raise Infeasible
        if all("DualInfeasible" in each.status for each in (answers[0], answers[-1])):
            raise Unbounded
        raise stalled("its answers fail the check" if "Solved" in best.status else best.status)

    def _answers(self, balanced: bool, rounds: int) -> Iterator[Answer]:
        """One answer after another, each from around the last."""
        centre = np.zeros(self.cost.size)
        unit = 1.0
        A = self.A
        b = self.b
        columns = np.full(centre.size, self.unit)
        if balanced:
            turn = self.cones.turn(b.size)
            A = turn @ A
            b = turn @ b
            owners = self.cones.owners()
            follows = np.isin(owners, owners[b != 0]) & (np.arange(b.size) >= self.cones.linear)
        for number in range(rounds):
            slack = b - A @ centre
            noise = _ROUNDING * (np.abs(np.nan_to_num(b)) + abs(A) @ np.abs(centre))
            slack[np.abs(slack) < noise / 10] = 0
            if balanced:
                rows, columns = balance(A, np.where(follows, slack, self.pressing), self.cones)
                scaled = (rows @ A @ sparse.diags_array(columns)).tocsc()
                view = _View(scaled, rows @ slack, abs(rows) @ noise, centre, columns)
            else:
                noise[self.cones.linear :] = 0  # other units may avoid that rounding
                view = _View(A, slack / self.unit, noise / self.unit, centre, columns)
            for attempt in ATTEMPTS:
                answer = self._in_view(view, unit, attempt)
                yield answer
                if answer.status.endswith(("Solved", "Infeasible")):
                    break
            if "Infeasible" in answer.status or not np.isfinite(answer.point).all():
                return
            stuck = self.curved or "Solved" not in answer.status
            if stuck and not balanced and answer.unit <= 1:
                return  # a closer look in the same units will not help
            centre = answer.point
            if answer.unit > 1:
                unit = max(1, answer.unit * _ZOOM)
            elif not balanced or number % 2:  # new units for the rows are a step of their own
                unit = answer.unit * _ZOOM

    def _in_view(self, view: _View, unit: float, attempt: dict[str, Any]) -> Answer:
        """Solve for a step from `centre`, without the far bounds unless one turns out to bind."""
        A, slack, noise, centre, columns = view
        lengths = np.maximum(abs(A).sum(axis=1), 1)
        distances = slack / lengths
        missed = np.where(self.is_sign, -distances, np.abs(distances))[: self.cones.linear]
        if missed.max(initial=0) > _FAR * unit:
            unit = missed.max()
        cost = self.cost * columns
        money = typical(cost[np.abs(cost) >= 1e-2 * np.abs(cost).max() / self.terms]) or 1.0
        while True:
            far = self.is_sign & (distances > _FAR * unit)
            kept = A[~far] if far.any() else A
            b = slack[~far] / unit
            found = self._clarabel(cost / money, kept, b, int(far.sum()), attempt)
            status = str(found.status)
            step = np.array(found.x)
            if "PrimalInfeasible" in status:
                return Answer(status, centre, unit_cost=money * unit)
            # An unbounded program gives a ray in place of a point.
            room = 0 if "DualInfeasible" in status else slack
            hit = far & np.isfinite(slack) & (A @ step * unit > room)
            if not hit.any():
                break
            unit = distances[hit].min()
        if "DualInfeasible" in status:
            # Rounding times a huge coefficient can pass for a ray.
            ray = np.where(np.abs(step) > ACCURACY * np.abs(step).max(), step, 0)
            miss = np.abs(kept @ ray + found.s).max(initial=0)
            real = miss < -1e-3 * (cost / money) @ ray
            return Answer(status if real else "NumericalError", centre, unit_cost=money * unit)

        point = centre + step * columns * unit
        unit_cost = money * unit
        cones = replace(self.cones, signs=self.cones.signs - int(far.sum()))
        prices = np.array(found.z)
        inside = cones.repair(b - kept @ step, np.array(found.s))
        residuals = np.abs(b - kept @ step - inside)
        slopes = cost / money + kept.T @ prices
        # Where the prices miss a variable's cost, its optimum may lie well beyond this step.
        loose = np.abs(slopes) > 1e-5 * (np.abs(cost / money) + abs(kept).T @ np.abs(prices))
        extent = 1 + np.abs(step) + loose * np.abs(point) / (columns * unit)
        error = abs(prices @ inside) + np.abs(prices) @ residuals + abs(slopes @ step)
        error += np.linalg.norm(slopes * extent)
        error *= unit_cost if cost.any() else 0
        miss = residuals / (1 + np.abs(b) + abs(kept) @ np.abs(step))
        curved = miss[cones.linear :].max(initial=0)
        if not (error < np.inf and curved <= ACCURACY and self._holds(point, columns * unit)):
            error = np.inf
        floor = money * np.abs(prices) @ noise[~far]
        return Answer(status, point, self.cost @ point, error, floor, unit, unit_cost)

    def _holds(self, point: Floats, units: Floats) -> bool:
        """Whether each linear row is met, at the size of its own terms."""
        slack = self.b - self.A @ point
        terms = self.sizes @ np.abs(point)
        missed = np.where(self.is_sign, -slack, np.abs(slack))
        # A row such as x ≥ 0 has no size of its own.
        spare = np.minimum(self.sizes @ units, self.own_size)
        return bool((missed <= ACCURACY * (terms + spare))[: self.cones.linear].all())

    def _clarabel(self, cost: Floats, A: Any, b: Floats, dropped: int, attempt: Any) -> Any:
        settings = clarabel.DefaultSettings()
        for name, value in {"verbose": False, **self.settings, **attempt}.items():
            setattr(settings, name, value)
        cones = [
            clarabel.ZeroConeT(self.cones.zeros),
            clarabel.NonnegativeConeT(self.cones.signs - dropped),
            *map(clarabel.SecondOrderConeT, self.cones.norms),
            *(cone for cone, _ in self.cones.others),
        ]
        no_squares = sparse.csc_array((cost.size, cost.size))
        return clarabel.DefaultSolver(no_squares, cost, A, b, cones, settings).solve()
