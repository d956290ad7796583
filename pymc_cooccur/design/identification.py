"""Refuse designs whose effects the data could not tell apart."""

from itertools import combinations

import numpy as np
import pandas as pd

from pymc_cooccur.design.groups import Group
from pymc_cooccur.design.messages import listing


def check_rank(x: np.ndarray, labels: list[str], where: str) -> None:
    if not labels:
        return
    if len(x) < len(labels):
        raise ValueError(
            f"{where} has {len(labels)} columns but only {len(x)} sample(s), so they are "
            "collinear. Use fewer covariates; one with a category for every site is an id."
        )
    _, singular, directions = np.linalg.svd(_unit_length(x), full_matrices=False)
    tangled = (np.abs(directions[singular < 1e-9]) > 1e-6).any(0)
    if tangled.any():
        raise ValueError(
            f"In {where}, the columns {listing(np.array(labels)[tangled])} are collinear (or "
            "constant) where there were surveys, so their effects cannot be told apart. Drop one "
            "of them."
        )


def check_groups(process: str, groups: list[Group], x: np.ndarray, used: np.ndarray) -> None:
    """``x`` has the rows of the whole design, and ``used`` marks each term's fixed columns."""
    codes = {group: x[:, group.first + len(group.columns)].astype(int) for group in groups}
    for group in groups:
        where = f"The group {group.name!r} of {process}"
        if len(group.levels) < 2:
            raise ValueError(
                f"{where} has only the level {listing(group.levels)} where there were surveys, so "
                "nothing shows how levels vary. Drop the group."
            )
        for j, label in enumerate(group.columns):
            for fixed in {tuple(np.flatnonzero(row)) for row in used[group.used[:, j]]}:
                if _spans(x[:, fixed], x[:, group.first + j], codes[group]):
                    raise ValueError(
                        f"{where} adds nothing: the fixed terms already give each of its levels "
                        f"its own {label!r}. Drop either those terms or the group."
                    )
    for a, b in combinations(groups, 2):
        shared = any(
            (a.used[:, a.columns.index(label)] & b.used[:, b.columns.index(label)]).any()
            for label in {*a.columns} & {*b.columns}
        )
        n = len(a.levels)
        if shared and n == len(b.levels) == len(pd.unique(codes[a] * n + codes[b])):
            raise ValueError(
                f"The groups {a.name!r} and {b.name!r} of {process} divide the surveys in the same "
                "way, so their effects cannot be told apart. Drop one of them."
            )


def _unit_length(x: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(x, axis=0)
    return np.asarray(x / np.where(lengths, lengths, 1))


def _spans(fixed: np.ndarray, slope: np.ndarray, codes: np.ndarray) -> bool:
    """Whether each level's part of ``slope`` keeps its length when projected on ``fixed``."""
    lengths = np.bincount(codes, slope**2)
    if np.count_nonzero(lengths) > fixed.shape[1]:
        return False
    axes = np.linalg.qr(_unit_length(fixed))[0].T
    kept = sum(np.bincount(codes, axis * slope) ** 2 for axis in axes)
    return np.allclose(kept, lengths, rtol=1e-10, atol=0)
