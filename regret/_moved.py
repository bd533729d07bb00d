"""The old homes of public names that have moved. Stored pickles and old imports still use them."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# old module: {name: its module now}
MOVED = {
    "regret.analysis.fixed": dict.fromkeys(
        ["ExpectedRegret", "expected_regret", "simulate_regret"],
        "regret.analysis.known_laws.expected",
    ),
    "regret.analysis.kolmogorov": {"WorstCase": "regret.analysis.criteria.absolute"},
    "regret.analysis.laws": dict.fromkeys(
        ["ShiftedLaw", "drifting", "shifted"], "regret.analysis.known_laws.laws"
    ),
    "regret.analysis.relative": dict.fromkeys(
        ["RelativeWorstCase", "relative_worst_case"], "regret.analysis.criteria.relative"
    ),
    "regret.analysis.service": dict.fromkeys(
        ["ServiceLevel", "service_level"], "regret.analysis.criteria.service"
    ),
    "regret.planning.backtests": dict.fromkeys(["Backtest", "backtest"], "regret.planning"),
    "regret.planning.orders": dict.fromkeys(
        ["Failure", "OrderPlan", "Reading", "order"], "regret.planning"
    ),
    "regret.planning.recent": {"Recent": "regret.ordering.recent"},
    "regret.planning.recipes": {"QuickMinimax": "regret.design.designed"},
    "regret.planning.options": {"Reading": "regret.sales.options"},
    "regret.planning.sales": {"Failure": "regret.sales.matrix"},
    "regret.robust.general.decision": {"RobustDecision": "regret.robust.general.one_stage"},
    "regret.studies.audit": {"Audit": "regret.auditing", "audit": "regret.auditing"},
    "regret.studies.audit.result": {"Audit": "regret.auditing"},
}


class _OldHomes:
    """An import finder and loader, asked only for modules that no file provides."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name, home in MOVED[module.__name__].items():
            setattr(module, name, getattr(import_module(home), name))


def install() -> None:
    sys.meta_path.append(_OldHomes())
