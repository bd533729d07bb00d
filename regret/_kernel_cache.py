"""A disk cache for compiled kernels that never serves stale or damaged code.

Numba's own cache watches only a kernel's file, though callees and constants from other files are
compiled in; it loads whatever bytes it finds; and it reads no folder that it cannot write. It has
no public hook for any of that, so this module stands in for a dispatcher's cache. Numba still
serializes the code.

A kernel is keyed on the files that its module imports. Keying it on the whole package would be
simpler, but then every edit would compile every kernel again, which takes minutes.
"""

import hashlib
import logging
import os
import pickle
import re
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

_PACKAGE = Path(__file__).parent
# Parsing would slow every start; a test holds this pattern against the parser.
_IMPORT = re.compile(rb"\n *(?:from (regret[\w.]*) import (\([^)]*|.*)|import (regret[\w.]*))")
_SUFFIX = ".kernel"
_CHECKSUM_BYTES = 32
# A record for each kernel that must be compiled. The command turns these into its notice.
_LOG = logging.getLogger("regret.compiling")


def attach(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Cache `dispatcher`, unless its sources cannot be read or do not settle its code."""
    if function.__closure__ is None:
        with suppress(OSError):
            dispatcher._cache = _Cache(function)


class _Cache(NullCache):
    """One file for each signature of a kernel, named for its sources and led by a checksum.

    Whatever goes wrong with the cache, the kernel is compiled instead.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.code = function.__code__
        self.source = Path(self.code.co_filename).absolute()
        self.family = f"{self.source.stem}.{sys.implementation.cache_tag}."
        # The module's own text is read afresh, in case it was edited and reloaded.
        stamp = _digest(_imports_stamp(self.source) + self.source.read_bytes()).hex()[:16]
        self.generation = f"{self.family}{stamp}."
        self.prefix = f"{self.generation}{function.__name__}."

    @property
    def cache_path(self) -> str:
        return str(next(_folders(self.source.parent)))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        name = self._file_name(sig, target_context.codegen())
        for folder in _folders(self.source.parent):
            with suppress(Exception):
                stored = (folder / name).read_bytes()
                payload = stored[_CHECKSUM_BYTES:]
                if stored[:_CHECKSUM_BYTES] == _digest(name.encode() + payload):
                    return CompileResult._rebuild(target_context, *pickle.loads(payload))
        _LOG.info("compiling %s.%s", self.source.stem, self.code.co_name)
        return None

    def save_overload(self, sig: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that hold for this process alone
            return
        for folder in _folders(self.source.parent, create=True):
            with suppress(Exception):
                self._save(folder / self._file_name(sig, compiled.codegen), compiled)
                return

    def flush(self) -> None:
        for folder in _folders(self.source.parent):
            for path in folder.glob(f"{self.prefix}*"):
                with suppress(OSError):
                    path.unlink()

    def _save(self, path: Path, compiled: Any) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        for old in [path, *filter(self._is_stale, path.parent.iterdir())]:
            with suppress(OSError):
                old.unlink()
        payload = dumps(compiled._reduce())
        path.write_bytes(_digest(path.name.encode() + payload) + payload)

    def _file_name(self, sig: Any, codegen: Any) -> str:
        processor = codegen.magic_tuple()
        key = repr((self.code.co_firstlineno, self.code.co_code, sig, processor))
        return f"{self.prefix}{_digest(key.encode()).hex()[:16]}{_SUFFIX}"

    def _is_stale(self, path: Path) -> bool:
        if path.suffix != _SUFFIX:  # Numba's own files are from an earlier release
            return path.suffix in (".nbi", ".nbc") and self.source.is_relative_to(_PACKAGE)
        if path.name.startswith(self.family):
            return not path.name.startswith(self.generation)
        return not self.source.with_stem(path.name.partition(".")[0]).exists()


def _folders(source_folder: Path, create: bool = False) -> Iterator[Path]:
    """Where kernels are looked for. A new one is saved in the first of these that takes it."""
    name = f"{source_folder.name}_{_digest(os.fsencode(source_folder)).hex()[:16]}"
    chosen = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    yield Path(chosen, name) if chosen else source_folder / "__pycache__"
    if (users := _users_cache()).is_absolute():  # it is not, for a user without a home
        yield users / "regret" / name
    if private := _private_temporary_folder(create):
        yield private / name


def _users_cache() -> Path:
    usual = {"win32": "~/AppData/Local", "darwin": "~/Library/Caches"}.get(sys.platform, "~/.cache")
    named = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(named or os.path.expanduser(usual))


def _private_temporary_folder(create: bool) -> Path | None:
    """Kernels are code, so a folder that someone else made or can write is of no use."""
    with suppress(OSError, AttributeError):  # Windows has no user numbers, and always has a home
        folder = Path(tempfile.gettempdir(), f"regret-{os.geteuid()}")
        if create:
            folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
        is_own = status.st_uid == os.geteuid() and stat.S_ISDIR(status.st_mode)
        if is_own and not status.st_mode & (stat.S_IRWXG | stat.S_IRWXO):
            return folder
    return None


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def sources(module: Path) -> set[Path]:
    """`module`, and every file of the package that it imports, directly or not."""
    found = set()
    waiting = [module]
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
