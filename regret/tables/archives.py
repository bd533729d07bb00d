"""Unpack a compressed file or an archive, told by its content."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import PurePosixPath
from typing import Any

import pyarrow as pa

from regret.tables.names import listed

MAX_BYTES = 2_000_000_000  # of a file, and of what it unpacks to
_MAX_LAYERS = 3
_CHUNK = 2**24
_STREAMS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
    rb"\x04\x22\x4d\x18": lambda file: pa.CompressedInputStream(file, "lz4"),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_TABLE_NAME = r".*\.(csv|tsv|tab|xls[xmb]?|ods|parquet|pq)(\.\w+)?"
_ASIDE_NAME = r"(readme|licen[cs]e)\b.*|thumbs\.db|desktop\.ini|(\.|~\$).*"


class SeveralTables(ValueError):
    """A workbook or an archive holds several tables, of which `sheet` must name one."""

    def __init__(self, message: str, choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.choices = choices


def check_bytes(size: int, what: str) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"{what} above the limit of {MAX_BYTES / 1e9:g} GB")


def unpack(data: bytes, sheet: str | None) -> tuple[bytes, str | None, tuple[str, ...]]:
    """The file inside `data`, or `data` itself; `sheet`, unless it chose that file; and notes."""
    notes: tuple[str, ...] = ()
    for _ in range(_MAX_LAYERS + 1):
        try:
            if opener := next((f for magic, f in _STREAMS.items() if re.match(magic, data)), None):
                data = _read(opener(io.BytesIO(data)))
                continue
            members = _members(data)
            if members is None:
                return data, sheet, notes
            name, sheet = _choose(list(members), sheet)
            data = _read(members[name]())
        except _DAMAGE as error:
            raise ValueError(f"this compressed file is damaged or cut short ({error})") from None
        except NotImplementedError as error:
            raise ValueError(f"this archive cannot be read ({error}); unpack it first") from None
        if len(members) > 1:
            notes += (f"Read {name!r} from the archive; --sheet picks another file.",)
    raise ValueError(f"the file is packed more than {_MAX_LAYERS} times over; unpack it first")


def _read(stream: Any) -> bytes:
    """An archive's own word for its size cannot be trusted."""
    unpacked = io.BytesIO()
    with stream:
        while chunk := stream.read(_CHUNK):
            check_bytes(unpacked.tell() + len(chunk), "the file unpacks to a size")
            unpacked.write(chunk)
    return unpacked.getvalue()


def _members(data: bytes) -> dict[str, Callable[[], Any]] | None:
    """How to open each file of an archive; None for anything else, a workbook included."""
    if data.startswith((b"7z\xbc\xaf\x27\x1c", b"Rar!\x1a\x07")):
        raise ValueError("this is a 7z or RAR archive; unpack it first")
    if data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]:
        tar = tarfile.TarFile(fileobj=io.BytesIO(data))
        return {m.name: partial(tar.extractfile, m) for m in tar if m.isfile()}
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile:
        raise ValueError("this xlsx workbook or zip archive is damaged or cut short") from None
    files = {m.filename: m for m in archive.infolist() if not m.is_dir()}
    if "Index/Document.iwa" in files:
        raise ValueError("this is a Numbers file; export it as xlsx or CSV")
    if {"[Content_Types].xml", "mimetype"} & set(files):
        check_bytes(sum(m.file_size for m in files.values()), "the workbook unpacks to a size")
        return None

    def opened(member: zipfile.ZipInfo) -> Any:
        if member.flag_bits & 1:
            raise ValueError("this archive has a password; unpack it first")
        check_bytes(member.file_size, "the file unpacks to a size")
        return archive.open(member)

    return {name: partial(opened, member) for name, member in files.items()}


def _choose(names: list[str], sheet: str | None) -> tuple[str, str | None]:
    """The one table among an archive's files; and `sheet`, if it is not that file's name."""
    paths = {name: PurePosixPath(name.casefold()) for name in names}
    files = [name for name in names if not re.fullmatch(_ASIDE_NAME, paths[name].name)]
    if not files:
        raise ValueError("the archive holds no table")
    wanted = str(sheet).strip().casefold()
    for spelling in (str, lambda path: path.name, lambda path: path.stem):
        named = [name for name in files if spelling(paths[name]) == wanted]
        if sheet is not None and len(named) == 1 and len(files) > 1:
            return named[0], None
    tables = [name for name in files if re.fullmatch(_TABLE_NAME, paths[name].name)] or files
    if len(tables) > 1:
        advice = f"unpack the archive, or choose a file with --sheet: {listed(tables, 12)}"
        raise SeveralTables(advice, tables)
    return tables[0], sheet
