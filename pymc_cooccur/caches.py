"""On import, find room for the caches that cannot be written in the home folder.

PyTensor and ArviZ cannot be imported without theirs. They get a private temporary folder, through
the environment so that worker processes share it. A folder that the user chose is left alone.
"""

import atexit
import os
import shlex
import shutil
import tempfile
from pathlib import Path


def _writable(folder: str) -> bool:
    """Whether the folder can be written to, or made."""
    path = Path(os.path.expanduser(folder))
    nearest = next(part for part in (path, *path.parents) if os.path.exists(part))
    return path.is_absolute() and nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def _temporary() -> str:
    folder, owner = tempfile.mkdtemp(prefix="pymc_cooccur_"), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:  # and not a fork, which may end first
            shutil.rmtree(folder, ignore_errors=True)

    return folder


def _redirect() -> None:
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    files = map(os.path.expanduser, os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep))
    settings = [flags, *(Path(f).read_text("latin-1") for f in files if os.path.isfile(f))]
    if not _writable("~/.pytensor") and not any("base_compiledir" in text for text in settings):
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={shlex.quote(_temporary())},{flags}"
    if not os.environ.get("XDG_CACHE_HOME") and not _writable("~/.cache"):
        os.environ["XDG_CACHE_HOME"] = _temporary()  # numba, ArviZ and Matplotlib


_redirect()
