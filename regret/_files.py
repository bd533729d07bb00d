"""Write a file whole or not at all, and change nothing about it but its content."""

import errno
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_CLOSE_IT = "close it and try again, or choose another name"


def check_destination(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot be written, before any work is done for it."""
    target = Path(path)
    if fault := _fault(target):
        raise ValueError(f"cannot write {target}: {fault}")
    return target


def is_stream(path: Path) -> bool:
    """Whether `path` is a pipe, a device, or this process's own output."""
    return path.exists() and not path.is_dir() and (not path.is_file() or bool(_own_output(path)))


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft path with the same suffix, whose content becomes that of `path` on success.

    The draft is renamed into place, in one step, wherever nobody could tell the difference.
    Otherwise, as with a pipe or a file that has other names, the finished draft is copied in.
    """
    target = check_destination(path)
    real = Path(os.path.realpath(target))
    beside = not is_stream(target) and os.access(real.parent, os.W_OK)
    folder = real.parent if beside else Path(tempfile.gettempdir())
    draft = folder / f".regret-{secrets.token_hex(6)}{target.suffix}"
    try:
        is_new = not target.exists()
        draft.touch(0o666 if is_new else 0o600, exist_ok=False)
        can_stand_in = beside and (is_new or _imitate(real, draft))
        yield draft
        if not (can_stand_in and _renamed(draft, real)):
            _copy(draft, target)
    except PermissionError:
        raise ValueError(f"cannot write {target}: {_why_denied(target)}") from None
    finally:
        draft.unlink(missing_ok=True)


def _fault(target: Path) -> str | None:
    real = Path(os.path.realpath(target))
    folder = real.parent if os.path.islink(target) else target.parent
    try:
        mode = target.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        if not folder.is_dir():
            return f"the folder {folder} does not exist"
        return None if os.access(folder, os.W_OK) else f"the folder {folder} is read-only"
    except OSError as error:
        return str(error.strerror).lower()
    if stat.S_ISDIR(mode):
        return "it is a folder"
    if not os.access(target, os.W_OK):
        return "it is read-only"
    if not stat.S_ISREG(mode):  # opening a pipe would wait for its reader, and then end its input
        return None
    locks = {"Excel": f"~${real.name}", "LibreOffice": f".~lock.{real.name}#"}
    for program, lock in locks.items():
        if os.path.exists(real.with_name(lock)):
            return f"it is open in {program}; {_CLOSE_IT}. If it is not open, delete {lock}"
    try:
        os.close(os.open(target, os.O_WRONLY))  # Windows refuses this while Excel has the file
    except PermissionError:
        return _why_denied(target)
    return None


def _why_denied(target: Path) -> str:
    if os.path.exists(target):
        return f"it is probably open in another program, such as Excel; {_CLOSE_IT}"
    return "you may not create files in that folder"


def _imitate(original: Path, draft: Path) -> bool:
    """Give the draft the original's owner and permissions; and say if it can then stand for it."""
    status = original.stat()
    try:
        if (draft.stat().st_uid, draft.stat().st_gid) != (status.st_uid, status.st_gid):
            os.chown(draft, status.st_uid, status.st_gid)
        shutil.copystat(original, draft)  # with its access lists; writing renews the time
    except OSError:
        return False
    return status.st_nlink == 1


def _renamed(draft: Path, target: Path) -> bool:
    try:
        draft.replace(target)
    except OSError as error:
        if error.errno not in (errno.EBUSY, errno.EXDEV):  # a file mounted into a container
            raise
        return False
    return True


def _copy(draft: Path, target: Path) -> None:
    descriptor = _own_output(target)
    if descriptor:  # opened anew, it would overwrite what is printed
        sys.stdout.flush()
    with (
        draft.open("rb") as source,
        open(descriptor or target, "wb", closefd=not descriptor) as sink,
    ):
        shutil.copyfileobj(source, sink)


def _own_output(path: Path) -> int | None:
    """The descriptor of standard output or standard error, if `path` leads there."""
    for descriptor in (1, 2):
        with suppress(OSError):
            status = os.fstat(descriptor)
            if status.st_ino and os.path.samestat(path.stat(), status):
                return descriptor
    return None
