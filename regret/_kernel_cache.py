"""A disk cache for compiled kernels that never serves stale or damaged code.

Numba's own cache watches only a kernel's file, though callees and constants from other files are
compiled in; and it loads whatever bytes it finds. Numba still chooses the folder and serializes the
code. It has no public hook for the rest, so this module stands in for two of its attributes.
"""

import hashlib
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_PACKAGE = Path(__file__).parent
# Parsing would slow every start; a test holds this pattern against the parser.
_IMPORT = re.compile(rb"\n *(?:from (regret[\w.]*) import (\([^)]*|.*)|import (regret[\w.]*))")
_SUFFIX = ".kernel"


def attach(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Cache `dispatcher`, unless no folder is writable or its sources cannot be read."""
    with suppress(OSError, RuntimeError, AttributeError):
        dispatcher._cache = _Cache(function)


class _Cache(FunctionCache):
    """Whatever goes wrong with the cache, the kernel is compiled instead."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        del self._cache_file  # an AttributeError if Numba no longer stores through it
        self._cache_file = _Files(Path(self.cache_path), function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


class _Files:
    """One file for each signature of a kernel, named for its sources and led by a checksum."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self.folder, self.source = folder, Path(sys.modules[function.__module__].__file__ or "")
        self.family = f"{self.source.stem}.{sys.implementation.cache_tag}."
        # The module's own text is read afresh, in case it was edited and reloaded.
        stamp = _digest(_imports_stamp(self.source) + self.source.read_bytes()).hex()[:16]
        self.generation = f"{self.family}{stamp}."
        self.prefix = f"{self.generation}{function.__name__}."
        self.line = function.__code__.co_firstlineno

    def load(self, key: Any) -> Any:
        path = self._path(key)
        stored = path.read_bytes()
        checksum, payload = stored[:32], stored[32:]
        return pickle.loads(payload) if checksum == _digest(path.name.encode() + payload) else None

    def save(self, key: Any, data: Any) -> None:
        path, payload = self._path(key), dumps(data)
        for old in [path, *filter(self._is_stale, self.folder.iterdir())]:
            with suppress(OSError):
                old.unlink()
        path.write_bytes(_digest(path.name.encode() + payload) + payload)

    def flush(self) -> None:
        for path in self.folder.glob(f"{self.prefix}*"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        signature = _digest(repr((self.line, key)).encode()).hex()[:16]
        return self.folder / f"{self.prefix}{signature}{_SUFFIX}"

    def _is_stale(self, path: Path) -> bool:
        if path.suffix != _SUFFIX:  # Numba's own files are from an earlier release
            return path.suffix in (".nbi", ".nbc") and self.source.is_relative_to(_PACKAGE)
        if path.name.startswith(self.family):
            return not path.name.startswith(self.generation)
        return not self.source.with_stem(path.name.partition(".")[0]).exists()


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def sources(module: Path) -> set[Path]:
    """`module`, and every file of the package that it imports, directly or not."""
    found, waiting = set(), [module]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _read(path)[1]
    return found


@cache
def _imports_stamp(module: Path) -> bytes:
    digests = sorted(_read(path)[0] for path in sources(module))
    return b"".join([*digests, f"{numba.__version__} {np.__version__}".encode()])


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A file's digest and imports. Read once, since an upgrade does not change what is loaded."""
    text = path.read_bytes()
    found = _IMPORT.findall(b"\n" + text)
    imports = (_files(start or plain, names) for start, names, plain in found)
    return _digest(text), [file for files in imports for file in files]


@cache
def _files(module: bytes, names: bytes) -> list[Path]:
    """The files that `from module import names`, or `import module`, can take something from."""
    path = _PACKAGE.joinpath(*module.decode().split(".")[1:])
    if not path.is_dir():
        return [file for file in [path.with_suffix(".py")] if file.exists()]
    listed = re.findall(rb"(?:^|,)[\s(]*(\w+)", re.sub(rb"#.*", b"", names))
    submodules = [_files(module + b"." + name, b"") for name in listed]
    if not listed or (not all(submodules) and (path / "__init__.pyi").exists()):
        return list(path.rglob("*.py"))  # its attributes and lazy names come from anywhere below
    return [path / "__init__.py", *(file for files in submodules for file in files)]
