"""The high-probability bounds in print, beside the exact guarantee at a confidence."""

import math
from typing import Any

from regret.bounds.comparison import LABELS, Comparison, compare
from regret.design.curve import spaced_sizes
from regret.design.sample_size import sample_complexity
from regret.dissimilarity import constant
from regret.plot import style
from regret.policies import ERM
from regret.problem import Newsvendor
from regret.studies.report import Report, Settings, Table, Value

_CONFIDENCE = 0.95
_RATIOS = (0.5, 0.9)
_TARGETS = (0.25, 0.1)
_SAMPLES = 1_000_000
_POINTS = 300


def _compare(q: float) -> tuple[Comparison, list[int | None]]:
    """The comparison, and for each target the size from which ERM always meets it."""
    problem = Newsvendor(q)
    asked: dict[str, Any] = {"relative": True, "confidence": _CONFIDENCE}
    sizes = spaced_sizes(_SAMPLES, _POINTS)
    found = compare(ERM(), constant(0, _SAMPLES), problem, _TARGETS, sizes=sizes, **asked)
    lasting = [sample_complexity(ERM(), 0, problem, t, **asked).from_then_on for t in _TARGETS]
    return found, lasting


def run(settings: Settings) -> Report:
    results = dict(zip(_RATIOS, settings.map(_compare, _RATIOS), strict=True))
    rows = []
    for q, (found, lasting) in results.items():
        for index, target in enumerate(_TARGETS):
            exact, *bounds = (sizes[index] for sizes in found.samples.values())
            cells = (Value(n, form=",d") for n in (exact, lasting[index], *bounds))
            rows.append([q, f"{100 * target:g} %", *cells])

    found, _ = results[_RATIOS[-1]]
    target = _TARGETS[-1]
    picture = style.figure((7.2, 4.6))
    ax = found.plot(picture.add_subplot())
    ax.axhline(target, **style.REFERENCE)
    lines, names = ax.get_legend_handles_labels()
    needed = [sizes[-1] or math.inf for sizes in found.samples.values()]
    for n, colour in zip(needed, style.COLOURS, strict=False):
        ax.plot(n, target, "o", color=colour)
    ax.set(xlim=(10, _SAMPLES), ylim=(0.002, 4))
    ax.legend(
        lines,
        [f"{name}: {n:,}" for name, n in zip(names, needed, strict=True)],
        title=f"samples for {100 * target:g} %",
        loc="lower left",
        alignment="left",
        fontsize="small",
        edgecolor="none",
    )

    header = ("q", "within", "exact, first", "from then on", *(LABELS[key] for key in found.bounds))
    title = f"Samples for ERM to be near the best cost, with {100 * _CONFIDENCE:g} % confidence"
    points = found.to_frame()
    tables = [
        Table("confidence", title, header, rows, labels=2),
        Table(
            "confidence-curves",
            "The figure",
            [*points],
            points.to_numpy(object).tolist(),
            shown=False,
        ),
    ]
    note = (
        "The samples are independent draws of the future law, which may be any law with a mean. "
        "The exact sizes are certified; each bound gives a size that is sufficient."
    )
    return Report(tables, [note], {"confidence": picture})
