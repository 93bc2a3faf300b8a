"""This module keeps a zip archive open while its curves are read one by one."""

from functools import lru_cache
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from elastocap.base.errors import InputError


def open_archive(path: Path) -> ZipFile:
    """Return the archive at `path`, whose list of members is read again only if it has changed."""
    status = path.stat()
    return _open(path.absolute(), (status.st_ino, status.st_size, status.st_mtime_ns))


@lru_cache(maxsize=1)  # A batch may have more files than a process may keep open.
def _open(path: Path, version: tuple[int, int, int]) -> ZipFile:
    """Open an archive. `version` serves only to invalidate the cache when the file changes."""
    try:
        return ZipFile(path)
    except BadZipFile:
        raise InputError("it is damaged or cut short: it is not a whole zip archive") from None
