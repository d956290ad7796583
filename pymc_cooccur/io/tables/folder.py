"""An export that is a folder or a zip archive."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pymc_cooccur.io.tables.options import some
from pymc_cooccur.io.tables.source import source_name


@contextmanager
def open_folder(source: Any, landmark: str) -> Iterator[Any]:
    """The folder, on disk or in an archive, that holds the file called `landmark`."""
    path = None if hasattr(source, "read") else Path(source).expanduser()
    if path and not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    if path and not zipfile.is_zipfile(path):
        yield _search(path if path.is_dir() else path.parent, landmark, str(path))
        return
    if not path and not zipfile.is_zipfile(source):
        raise ValueError(f"{source_name(source)} is not a zip archive. Pass the export's folder.")
    with zipfile.ZipFile(path or source) as archive:
        yield _search(zipfile.Path(archive), landmark, source_name(source))


def files(folder: Any) -> dict[str, Any]:
    """The folder's files by lower-case name."""
    return {path.name.lower(): path for path in sorted(folder.iterdir(), key=str) if path.is_file()}


def _search(root: Any, landmark: str, name: str) -> Any:
    """Archives often wrap their files in a folder or two."""
    level = [root]
    for _ in range(3):
        found = [folder for folder in level if landmark in files(folder)]
        if len(found) > 1:
            raise ValueError(
                f"{name} holds several exports: {some(f.name for f in found)}. Pass one."
            )
        if found:
            return found[0]
        level = [path for folder in level for path in folder.iterdir() if path.is_dir()]
    raise FileNotFoundError(f"{name} holds no {landmark}.")
