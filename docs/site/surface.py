"""The public names: what the API reference shows, and what the tests hold to its standard."""

import dataclasses
import inspect
import re
import sys
import typing
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from typing import Any

PACKAGES = {
    "regret": "Questions and orders",
    "regret.policies": "Policies",
    "regret.design": "Designed policies",
    "regret.bounds": "One-sided bounds",
    "regret.planning": "Planning",
    "regret.robust": "Robust solvers",
    "regret.plot": "Plots",
    "regret.studies.datasets": "Data sets",
}
# Base classes, and the parts of a `Rule`, which users never handle.
_MACHINERY = ("regret._results.Result", "regret.policies.parts", "regret.tails")


def exported() -> dict[str, Any]:
    """Each public function and class, under the first name that it is exported by."""
    names: dict[Any, str] = {}
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            thing = getattr(package, name)
            if callable(thing):
                names.setdefault(thing, f"{package.__name__}.{name}")
    return {name: thing for thing, name in names.items()}


def results() -> dict[str, type]:
    """The classes that public calls hand back and that no package exports."""
    known = list(exported().values())
    found = {}
    for thing in known:  # the list grows as results are found, since they hold others
        for result in _handed_back(thing):
            name = f"{result.__module__}.{result.__name__}"
            if result not in known and not name.startswith(_MACHINERY):
                known.append(result)
                found[name] = result
    return found


def members(owner: type) -> dict[str, Any]:
    """The public methods and properties that this package gives to a class."""
    found = {}
    for base in reversed(owner.__mro__):
        for name, member in vars(base).items():
            function = function_of(member)
            if _is_ours(function) and inspect.isfunction(function) and name[0] != "_":
                found[name] = getattr(owner, name)
    return found


def function_of(member: Any) -> Any:
    """The plain function behind a method or a property."""
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    return inspect.unwrap(getattr(member, "__func__", member))


def _is_ours(thing: Any) -> bool:
    return (getattr(thing, "__module__", None) or "").partition(".")[0] == "regret"


def _handed_back(thing: Any) -> Iterator[type]:
    if not inspect.isclass(thing):
        for form in [thing, *typing.get_overloads(thing)]:
            yield from _classes_in(inspect.get_annotations(form).get("return"), thing.__module__)
        return
    for member in members(thing).values():
        yield from _handed_back(function_of(member))
    for field in dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ():
        if field.name[0] != "_" and field.repr:
            yield from _classes_in(field.type, thing.__module__)


def _named(name: str, module: str) -> Any:
    """What `name` means in `module`, even if it is imported there for type checkers alone."""
    namespace = sys.modules[module]
    imported = re.search(rf"from (regret\S*) import .*\b{name}\b", inspect.getsource(namespace))
    return getattr(import_module(imported[1]) if imported else namespace, name, None)


def _classes_in(annotation: Any, module: str) -> Iterator[type]:
    annotation = getattr(annotation, "__forward_arg__", annotation)
    if isinstance(annotation, str):
        parts = [_named(word, module) for word in re.findall(r"\w+", annotation)]
    else:
        parts = list(typing.get_args(annotation))
    for part in parts:
        yield from _classes_in(part, module)
    if inspect.isclass(annotation) and _is_ours(annotation) and annotation.__name__[0] != "_":
        yield annotation
