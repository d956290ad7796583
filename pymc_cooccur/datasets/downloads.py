"""Where the published data files live, and how a checked local copy is found or made."""

import os
from pathlib import Path
from typing import NamedTuple

from pymc_cooccur.io.tables.rfile import RList, r_objects
from pymc_cooccur.io.tables.source import open_bytes

DataHome = str | os.PathLike[str] | None


class _File(NamedTuple):
    commit: str  # repository/commit, so that the bytes can never change
    sha256: str


_HOST = "https://raw.githubusercontent.com"
_DCOM = "mfidino/dcom/13bfe2b960a1bd32830f4e300d8532f8859f5c89"
_AHMBOOK = "cran/AHMbook/8c006b16dae02d30a174c0dc754488c542e54b64"
_SPOCCUPANCY = "biodiverse/spOccupancy/d2942b91e33d9bb073a8aa8ca86db22f4fbf729e"
_FILES = {
    "fidino_sp_data.csv": _File(
        _DCOM, "fc8e5564e83738278a6df9cae45097a0b0a3c6653b1f91328350889ca7e1020d"
    ),
    "fidino_covariate_data.csv": _File(
        _DCOM, "cf9c4caf002f615d536bcbd71a426e294fd71d5b286dcd07c67cc75f34d734ed"
    ),
    "MesoCarnivores.rda": _File(
        "cran/unmarked/a63cbd2713fb0255fb9e05f297c607f104f4c1b6",
        "ce81709bfe0c6a0f86b45b99bfac7a584a1e6494ab491b41d25a413b8d47a87b",
    ),
    "SwissAtlasHa.rda": _File(
        _AHMBOOK, "acc0d49caf708d873dc90304b581bbdca84dd17da2ef64b9658feb3cbf7b9cf5"
    ),
    "MHB2014.rda": _File(
        _AHMBOOK, "8c9cc271e1e832aaae015fa9015a4734709befb930fca94102b0efce6bc66361"
    ),
    "hbefTrends.rda": _File(
        _SPOCCUPANCY, "a307fa13e5c6657416391f0de3c436342f70bd7ae2d2c5bb0430bd77bca69f32"
    ),
    "hbef2015.rda": _File(
        _SPOCCUPANCY, "61de0f8bb808cc772880726835490ae85b7893b19bbceadfdade896471e3659e"
    ),
    "hbefElev.rda": _File(
        _SPOCCUPANCY, "7bedd2b4ef009c296171fa327fe5ccdd50be0962c39e69ae6bbfe8e09edb4bc7"
    ),
    "fungi.RData": _File(
        "JenniNiku/gllvm/67791d2f70f3ab510d30032371313cead947ac47",
        "a20312dcb63f696c5a0107cf242e52da550a6d54a4fccb33d7f74bf440b2ed14",
    ),
    "final-data.Rdata": _File(
        "BrianRolek/Misclassification-models/e2b2b7f65321a74fbdb2b065e383ab1da76d7f12",
        "9358c411539104ce465932b84abf3d89c359c6e19c55aab8d9b9cf90d3b2f6e6",
    ),
}


def local_copy(name: str, data_home: DataHome) -> Path:
    """The path of a published file whose checksum holds, downloaded first if need be."""
    import pooch  # here, because in a notebook it warns on import about progress bars

    commit, sha256 = _FILES[name]
    url = f"{_HOST}/{commit}/data/{name}"
    folder = Path(pooch.os_cache("pymc_cooccur"))
    if home := data_home or os.environ.get("PYMC_COOCCUR_DATA"):
        path = Path(home).expanduser() / name
        if path.exists():
            # Checked here because pooch would replace a file that the user may have edited.
            if pooch.file_hash(str(path)) != sha256:
                raise ValueError(
                    f"{path} differs from the published file (SHA-256 {sha256}), and was left as "
                    "it is. Move it away to have it downloaded again, or pass another data_home=."
                )
            return path
        if _can_write(path.parent):
            folder = path.parent
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", fname=name, path=folder))
    except OSError as error:  # which includes every error of `requests`
        problem = f"Could not download {name} to {folder} ({type(error).__name__})."
        raise OSError(f"{problem} {_by_hand(url)}") from error
    except ValueError as error:
        problem = f"The download of {name} failed its SHA-256 check and was discarded. Try again."
        raise OSError(f"{problem} {_by_hand(url)}") from error


def r_file(name: str, data_home: DataHome) -> RList:
    """The objects of a published R file."""
    with open_bytes(local_copy(name, data_home)) as stream:
        return r_objects(stream, name)


def _can_write(folder: Path) -> bool:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    return os.access(nearest, os.W_OK)


def _by_hand(url: str) -> str:
    return (
        f"To work offline, save {url} in a folder, and name that folder in data_home= or in the "
        "environment variable PYMC_COOCCUR_DATA."
    )
