"""A place for caches where the home folder is read-only or absent."""

import os
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def fallback_cache_folder() -> Path:
    """Return a temporary folder that later runs find again, and that no one else can write."""
    folder = Path(tempfile.gettempdir(), f"resesop-{os.getuid()}")
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        # Compiled code is loaded from here.
        if status.st_uid == os.getuid() and stat.filemode(status.st_mode) == "drwx------":
            return folder
    return Path(tempfile.mkdtemp(prefix="resesop-"))
