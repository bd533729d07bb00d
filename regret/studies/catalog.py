"""Every study that `regret reproduce` can run. Reading this list imports none of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path

from regret.studies.report import Report, Settings

DEFAULT_GROUP = "analysis"
GROUPS = {
    "analysis": "Besbes, Ma and Mouchtaki's tables and figures, and the minimax policy",
    "experiments": "the experiments of the four robust papers",
}


@dataclass(frozen=True)
class Study:
    """`home` is "module.function" within `regret.studies`; `data` names the data set it reads."""

    home: str
    summary: str
    group: str | None = DEFAULT_GROUP
    data: str | None = None

    def check_data(self, folder: Path | None) -> None:
        """Refuse a folder that lacks this study's files, before any study has started."""
        if self.data is not None:
            from regret.studies.datasets.sources import locate

            locate(self.data, folder)

    def run(self, settings: Settings) -> Report:
        module, _, function = self.home.rpartition(".")
        return getattr(import_module(f"regret.studies.{module}"), function)(settings)


STUDIES: dict[str, Study] = {
    "table1": Study("paper.sample_sizes.table1", "samples needed, exactly and by a general bound"),
    "table2": Study("paper.sample_sizes.table2", "the same for three dissimilarities"),
    "table3": Study("paper.sample_sizes.table3", "effective sample sizes"),
    "table4": Study("paper.drift.table4", "the best gamma and k under drift"),
    "table5": Study("paper.drift.table5", "the cost of a wrong drift"),
    "table6": Study("paper.known_laws.table6", "expected regret on a drifting normal law"),
    "figure2": Study("paper.curves.figure2", "ERM's learning curve"),
    "figure3": Study("paper.curves.figure3", "ERM and ERM-dagger"),
    "figure4": Study("paper.known_laws.figure4", "ERM on three fixed laws"),
    "figure5": Study("paper.known_laws.figure5", "the same, for the first samples"),
    "figure6": Study("paper.curves.figure6", "bounds under the Wasserstein distance"),
    "minimax": Study("paper.drift.best_of_all", "the minimax policy against the tuned families"),
    "shapley-synthetic": Study(
        "experiments.shapley.synthetic", "the Shapley policy against five rivals", "experiments"
    ),
    "shapley-basket": Study(
        "experiments.shapley.basket",
        "the same on retail data: Gao et al.'s Table 2",
        "experiments",
        "basket",
    ),
    "wasserstein-disappointment": Study(
        "experiments.wasserstein.disappointment",
        "how often a Wasserstein budget is broken",
        "experiments",
    ),
    "wasserstein-portfolio": Study(
        "experiments.wasserstein.portfolio",
        "a rolling portfolio: Wang et al.'s Table 1",
        "experiments",
        "fama-french",
    ),
    "bootstrap-disappointment": Study(
        "experiments.bootstrap.disappointment",
        "bootstrap disappointment against its bound",
        "experiments",
    ),
    "bootstrap-table": Study(
        "experiments.bootstrap.table",
        "against Hanasusanto-Kuhn: Bertsimas and Van Parys's Table 1",
        "experiments",
    ),
    "bootstrap-spurious": Study(
        "experiments.bootstrap.spurious", "cost as spurious covariates are added", "experiments"
    ),
    "sro-shipment": Study(
        "experiments.sample_robust.shipment", "sample robust shipment planning", "experiments"
    ),
    "sro-inventory": Study(
        "experiments.sample_robust.inventory",
        "12-stage inventory: Bertsimas et al.'s Table 3",
        "experiments",
    ),
    "sro-portfolio": Study(
        "experiments.sample_robust.portfolio", "a sample robust mean-CVaR portfolio", "experiments"
    ),
    "conformal": Study("coverage.run", "the conformal bound against the exact service level", None),
    "confidence": Study("confidence.run", "high-probability bounds against the exact ones", None),
    "robustness": Study("robustness.run", "does robustness buy a better worst case?", None),
}


def select(names: Sequence[str]) -> dict[str, Study]:
    """The studies that `names` stand for, each once: a study, a group, or "all"."""
    chosen: dict[str, Study] = {}
    for name in names or [DEFAULT_GROUP]:
        key = name.lower()
        if key in STUDIES:
            chosen[key] = STUDIES[key]
        elif key == "all" or key in GROUPS:
            chosen |= {each: s for each, s in STUDIES.items() if key in ("all", s.group)}
        else:
            close = get_close_matches(key, [*STUDIES, *GROUPS], n=1)
            hint = f"did you mean {close[0]}? " if close else ""
            raise ValueError(f"unknown study {name!r}; {hint}`regret reproduce --list` names them")
    return chosen
