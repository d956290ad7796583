"""A tree, as the correlation that Brownian motion along it gives the species."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.design.messages import listing
from pymc_cooccur.design.species.names import positions

_ADVICE = "Add or rename them there, or leave them out with y.drop_sel(species=[...])."
_ROUNDING = 1e-3  # how far below zero the eigenvalues of a printed matrix may fall


@dataclass(frozen=True, eq=False)
class Phylogeny:
    """``correlation`` has the species of y, in order. ``newick`` is the tree, if there was one."""

    correlation: pd.DataFrame
    newick: str | None = None

    @classmethod
    def of(cls, given: Any, species: list[str]) -> "Phylogeny":
        if isinstance(given, cls):
            return given
        newick = _text(given) if isinstance(given, str | os.PathLike) else None
        shared = _from_table(given, species) if newick is None else _from_tree(newick, species)
        sd = np.sqrt(np.diag(shared))
        correlation = shared / np.outer(sd, sd)
        np.fill_diagonal(correlation, 1.0)
        if np.linalg.eigvalsh(correlation)[0] < -_ROUNDING:
            raise ValueError(
                "phylogeny is not a correlation matrix: it has a negative eigenvalue. Pass the "
                "tree itself, as Newick."
            )
        if np.allclose(correlation, np.eye(len(species))):
            raise ValueError(
                "In phylogeny no two of the species share a branch, so there is no signal to "
                "estimate. Use a resolved tree, or phylogeny=None."
            )
        return cls(pd.DataFrame(correlation, species, species), newick)

    @cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues, and the eigenvectors as columns."""
        variances, axes = np.linalg.eigh(self.correlation.to_numpy())
        return variances.clip(0), np.ascontiguousarray(axes)


def _text(given: str | os.PathLike[str]) -> str:
    if isinstance(given, str) and given.lstrip()[:1] in ("(", "[") and not os.path.isfile(given):
        return given
    path = os.path.expanduser(given)
    if not os.path.isfile(path):
        raise FileNotFoundError(
            f"phylogeny={str(given)[:80]!r} is neither a file nor Newick text, which looks like "
            "'((A:1,B:1):1,C:2);'."
        )
    try:
        return Path(path).read_text("utf-8-sig")
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not text in UTF-8. Save the tree as Newick in it.") from None


def _read(newick: str) -> Any:
    try:
        import dendropy
    except ImportError:
        raise ImportError(
            "Reading a tree needs DendroPy: pip install 'pymc-cooccur[phylogeny]'. A labelled "
            "correlation matrix needs nothing more."
        ) from None
    try:
        trees = dendropy.TreeList.get(
            data=newick,
            schema="newick",
            preserve_underscores=True,
            suppress_leaf_node_taxa=True,
            terminating_semicolon_required=False,
        )
    except dendropy.utility.error.DataParseError as error:
        raise ValueError(
            f"phylogeny cannot be read as Newick: {error.message} Put names with spaces in single "
            "quotes, or use underscores. R writes Newick with ape::write.tree."
        ) from None
    if len(trees) != 1:
        raise ValueError(f"phylogeny holds {len(trees)} trees. Pass one, such as their consensus.")
    return trees[0]


def _from_tree(newick: str, species: list[str]) -> np.ndarray:
    """The length of the branches that two species share, since the ancestor of them all."""
    tips = _read(newick).leaf_nodes()
    below: dict[Any, list[int]] = {}
    for s, at in enumerate(positions(species, (t.label for t in tips), "phylogeny", _ADVICE)):
        for node in tips[at].ancestor_iter(inclusive=True):
            below.setdefault(node, []).append(s)
    shared = np.zeros((len(species), len(species)))
    for node, members in below.items():
        if len(members) == len(species):
            continue
        if node.edge_length is None or not 0 <= node.edge_length < np.inf:
            raise ValueError(
                f"In phylogeny, the branch to {listing((species[s] for s in members), 3)} has "
                f"the length {node.edge_length}. Every branch needs one of zero or more, as in "
                "'((A:1,B:1):1,C:2);'."
            )
        shared[np.ix_(members, members)] += node.edge_length
    if (rooted := np.diag(shared) == 0).any():
        raise ValueError(
            f"In phylogeny, the branches from the common ancestor of y's species to "
            f"{listing(np.array(species)[rooted])} have no length. Use a tree in which they do."
        )
    return shared


def _from_table(table: Any, species: list[str]) -> np.ndarray:
    if isinstance(table, xr.DataArray) and table.ndim == 2:
        table = table.to_pandas()
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            "phylogeny must be Newick text, the path of such a file, or a DataFrame of "
            f"correlations with the species as index and columns; got {type(table).__name__}."
        )
    rows = positions(species, table.index, "The index of phylogeny", _ADVICE)
    columns = positions(species, table.columns, "The header of phylogeny", _ADVICE)
    values = table.iloc[rows, columns].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    faults = {
        "is not a number": ~np.isfinite(values),
        "is not positive, as in a matrix of distances": np.diag(np.diag(values) <= 0),
        "differs from its mirror image": ~np.isclose(values, values.T),
    }
    for fault, wrong in faults.items():
        if wrong.any():
            pair = listing(species[s] for s in np.argwhere(wrong)[0])
            raise ValueError(
                f"In phylogeny, the entry for {pair} {fault}. Pass a matrix of correlations or "
                "covariances, or the tree as Newick."
            )
    return (values + values.T) / 2
