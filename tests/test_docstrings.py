"""Public names are documented in full, and every example prints what it shows."""

import ast
import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import surface

import regret

PACKAGE = Path(regret.__file__).parent
WITH_EXAMPLES = [path for path in sorted(PACKAGE.rglob("*.py")) if ">>>" in path.read_text("utf-8")]
DOCUMENTED = ast.Module | ast.ClassDef | ast.FunctionDef
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_examples_print_what_is_shown(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False, optionflags=FLAGS)
    report = []
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, DOCUMENTED) and (text := ast.get_docstring(node, clean=False)):
            name = getattr(node, "name", path.stem)
            line = node.body[0].lineno - 1
            # Unlike `--doctest-modules`, this lends an example none of its module's names.
            fresh = {"__name__": "__main__"}
            runner.run(
                doctest.DocTestParser().get_doctest(text, fresh, name, str(path), line),
                out=report.append,
            )
    plt.close("all")
    assert runner.tries and not runner.failures, "".join(report)


def section(text, title):
    """The names that a NumPy-style section describes; None if there is no such section."""
    found = re.search(rf"(?ms)^{title}\n-+\n(.*?)(?=^[\w ]+\n-+\n|\Z)", text)
    if found is None:
        return None
    heads = re.findall(r"(?m)^(\S.*?)(?: :.*)?$", found[1])
    return {name.strip(" \\*") for head in heads for name in head.split(",")}


def arguments(thing):
    try:
        names = inspect.signature(thing).parameters
    except ValueError:  # a warning or an error with Python's own constructor
        return set()
    return {name for name in names if name not in ("self", "cls") and name[0] != "_"}


def gaps(thing, exported):
    """What a docstring lacks. Results, and methods without arguments, need no example."""
    text = inspect.cleandoc(thing.__doc__ or "")
    if not text or text.startswith(f"{getattr(thing, '__name__', '')}("):  # a dataclass's default
        return ["a docstring"]
    if not callable(thing):
        return []
    described = set()
    for title in ("Parameters", "Other Parameters", "Attributes"):
        described |= section(text, title) or set()
    lacking = sorted(arguments(thing) - described)
    if inspect.isclass(thing):
        needs_example = exported and not issubclass(thing, BaseException)
    else:
        is_abstract = getattr(thing, "__isabstractmethod__", False)
        needs_example = not is_abstract and (exported or bool(arguments(thing)))
        gives_nothing = inspect.signature(thing).return_annotation in (None, "None")
        if arguments(thing) and not gives_nothing and section(text, "Returns") is None:
            lacking.append("Returns")
    return lacking + ["an example"] * (needs_example and ">>>" not in text)


def test_public_names_describe_their_parameters_and_show_an_example():
    exported = surface.exported()
    found = {}
    for name, thing in (exported | surface.results()).items():
        found[name] = gaps(thing, name in exported)
        for word in surface.members(thing) if inspect.isclass(thing) else ():
            # An override without a docstring shows that of the method it replaces.
            versions = [getattr(base, word) for base in thing.__mro__ if word in vars(base)]
            member = next((each for each in versions if each.__doc__), versions[0])
            function = surface.function_of(member)
            if function.__module__.startswith("regret"):
                found[f"{function.__module__}.{function.__qualname__}"] = gaps(member, False)
    lacking = [f"{name} lacks {', '.join(parts)}" for name, parts in found.items() if parts]
    assert len(found) > 150 and not lacking, "\n".join(lacking)


def test_a_docstring_with_gaps_is_found_out():
    def careless(demands, q) -> float:
        """Order.

        Parameters
        ----------
        demands : array_like
            q is only mentioned.
        """

    assert gaps(careless, True) == ["q", "Returns", "an example"]
