"""A process: its terms, their formulas, and the design that these share."""

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from pymc_cooccur.design.formulas.basis import Basis, Columns, unique
from pymc_cooccur.design.formulas.covariates import (
    Covariates,
    collapse,
    first_place,
    warn_about_ids,
)
from pymc_cooccur.design.formulas.evaluation import Learned
from pymc_cooccur.design.formulas.legacy import LegacyBasis
from pymc_cooccur.design.formulas.parsing import Formula, parse, reserved
from pymc_cooccur.design.groups import Group, Grouping
from pymc_cooccur.design.identification import check_groups, check_rank
from pymc_cooccur.design.scaling import Scaling, block_diag, near_unit, spread
from pymc_cooccur.design.sharing import SHARED, Sharing
from pymc_cooccur.design.survey import Level, Survey
from pymc_cooccur.design.terms import Term

Matrices = dict[Basis, np.ndarray]


class Process:
    """Learns transforms, categories and the levels of groups from the survey that it is made with.

    A formula that ``like`` has too keeps the columns that it has there, and these data need not
    identify them. ``.`` leaves out the columns in ``exclude``. ``shared`` is the user's choice of
    the columns that have one coefficient for all terms.

    Attributes
    ----------
    columns : the fixed columns of the design, over all terms.
    used : booleans ``(term, column)``; each true cell has a coefficient.
    sharing : which coefficient that is.
    offsets : booleans ``(term, offset column)``.
    groups : the group effects.
    covariates, group_variables : the names that a design is computed from.
    training : the design of the training data; see `design`. ``matrix`` is its fixed columns.
    formulas, learned, categories, centres : what it hands on as ``like``.
    """

    def __init__(
        self,
        name: str,
        level: Level,
        formulas: dict[Term, str],
        survey: Survey,
        like: "Process | None" = None,
        exclude: Collection[str] = (),
        shared: Any = False,
    ) -> None:
        self.name, self.level, self.terms = name, level, list(formulas)
        fresh = self._read(list(formulas.values()), survey, like, exclude)
        self._texts = formulas
        by_term = [self.formulas[text] for text in formulas.values()]
        own, needed = self.formulas.values(), survey.informed(level)

        # The fixed columns learn on rows of their own, so that adding a group leaves them alone.
        fixed = self._evaluate([f.fixed for f in own], survey, needed, None)
        extras = self._evaluate([b for f in own for b in f.extras], survey, needed, None)
        self._check_bases(fresh, fixed[0] | extras[0])
        self._fixed = Columns(f.fixed for f in own)
        self._x = self._fixed.spread(*fixed)[fixed[1]]
        self.columns, self.used = self._fixed.labels, self._fixed.used([[f.fixed] for f in by_term])
        self.sharing = Sharing.of(name, shared, self._fixed, self.used)
        self._offsets = Columns(offset for f in own for offset in f.offsets)
        self.offsets = self._offsets.used([f.offsets for f in by_term])

        self.groups: list[Group] = []
        self._groupings: list[tuple[Grouping, Columns]] = []
        for names in (names for f in own for names, _ in f.brackets):
            if all(set(names) != set(grouping.names) for grouping, _ in self._groupings):
                self._add_group(Grouping(names, name, level, survey, needed), by_term, extras)
        self.group_variables = unique(n for g, _ in self._groupings for n in g.variables)

        codes = [grouping.training for grouping, _ in self._groupings]
        self.training = self._join(fixed, extras, codes, needed)
        if fresh and self.groups:
            check_groups(name, self.groups, _filled(self.training), self.used)
        self._centre(self.training)
        self.matrix = self.training[..., : len(self.columns)]
        if survey.version > 1:
            warn_about_ids(survey.X, [n for text in fresh for n in self.formulas[text].implied])

    @property
    def size(self) -> int:
        return len(self.sharing.columns)

    @property
    def width(self) -> int:
        """Of the design."""
        return self.training.shape[-1]

    @property
    def coefficients(self) -> list[tuple[str, str]]:
        """The term and covariate of each coefficient."""
        shared = self.sharing.shared
        own = [(self.terms[t].label, self.columns[c]) for t, c in np.argwhere(self.used & ~shared)]
        return own + [(SHARED, self.columns[c]) for c in np.flatnonzero(shared)]

    @property
    def cells(self) -> list[tuple[str, str]]:
        """Like `coefficients`, with a shared one listed under each of its terms."""
        return [(self.terms[t].label, self.columns[c]) for t, c in np.argwhere(self.used)]

    @property
    def stated(self) -> list[str]:
        """The terms that have a coefficient or an offset."""
        has = np.asarray(self.used.any(1) | self.offsets.any(1))
        return [term.label for term, stated in zip(self.terms, has, strict=True) if stated]

    def terms_with(self, formula: str) -> list[Term]:
        return [term for term, text in self._texts.items() if text == formula]

    def design(
        self, survey: Survey, needed: np.ndarray, wanted: np.ndarray | None = None
    ) -> np.ndarray:
        """The design ``(site, season, visit, column)``; axes it does not vary along have length 1.

        Its columns are the fixed ones, the offsets, and each group's slopes and level codes.
        Rows that are ``needed`` must have their covariates, and those merely ``wanted`` are filled
        in where they do. All other rows are NaN, unless the process has no covariates or groups.
        """
        own = self.formulas.values()
        fixed = self._evaluate([f.fixed for f in own], survey, needed, wanted)
        if not any(f.extras for f in own):
            return self._fixed.spread(*fixed)
        extras = self._evaluate([b for f in own for b in f.extras], survey, needed, wanted)
        codes = [grouping.codes(survey, needed, wanted) for grouping, _ in self._groupings]
        design = self._join(fixed, extras, codes, needed if wanted is None else needed | wanted)
        self._centre(design)
        return design

    def whitening(self) -> np.ndarray:
        """The matrix that maps coefficients of orthonormal columns to those of the real ones."""
        blocks = {}
        for key, used in {used.tobytes(): used for used in self.used}.items():
            x = self._x[:, used]
            check_rank(x, [self.columns[i] for i in np.flatnonzero(used)], self.name)
            blocks[key] = np.linalg.inv(np.linalg.qr(x, mode="r")) * np.sqrt(len(x))
        apart = block_diag(np.empty((0, 0)), *(blocks[used.tobytes()] for used in self.used))
        if not self.sharing.shared.any():
            return apart
        # The terms' designs are stacked. A unit of a shared column is a logit in each of them.
        cells = self.sharing.spread
        stacked = np.linalg.qr(solve_triangular(apart, cells), mode="r")
        return np.linalg.inv(stacked) * np.sqrt(cells.sum(0))

    @cached_property
    def scaling(self) -> Scaling:
        """The map from coefficients that are free of units to the fixed coefficients."""
        start = len(self.columns)
        offsets = _filled(self.training)[:, start : start + self.offsets.shape[1]]
        return Scaling.of(self._x, self._fixed.items, self.used, self.offsets @ offsets.mean(0))

    def _read(
        self, texts: list[str], survey: Survey, like: "Process | None", exclude: Collection[str]
    ) -> list[str]:
        """Parse the formulas that ``like`` lacks, and return their texts."""
        texts = list({repr(text): text for text in texts}.values())
        left_out = {*exclude, *(name for text in texts for name in reserved(text))}
        columns = [name for name in survey.X.columns if name not in left_out]
        kept = {t: f for t, f in like.formulas.items() if t in texts} if like else {}
        basis = LegacyBasis if survey.version == 1 else Basis
        fresh = [text for text in texts if text not in list(kept)]
        parsed = kept | {text: parse(text, columns, self.name, basis) for text in fresh}
        self.formulas: dict[str, Formula] = {text: parsed[text] for text in texts}
        self.covariates = _variables(self.formulas.values())
        self.learned: Learned = {}
        self.categories: dict[str, pd.Index | None] = {}
        self.centres: dict[tuple[str, str], float] = {}
        if like and kept:
            self.learned, self.centres = dict(like.learned), dict(like.centres)
            self.categories = {n: like.categories[n] for n in _variables(kept.values())}
        return fresh

    def _evaluate(
        self, bases: list[Basis], survey: Survey, needed: np.ndarray, wanted: np.ndarray | None
    ) -> tuple[Matrices, np.ndarray]:
        """The matrix of each basis, and the mask of the rows that they hold."""
        names = unique(name for basis in bases for name in basis.variables)
        covariates = Covariates(self.name, self.level, self.categories)
        frame, rows = covariates.gather(names, survey, needed, wanted)
        matrices = {}
        for basis in bases:
            try:
                matrices[basis] = basis.matrix(frame, self.learned)
            except ValueError as error:
                text = next(t for t, f in self.formulas.items() if basis in (f.fixed, *f.extras))
                raise ValueError(f"{self.name} ({text!r}) {error}") from None
            if (wrong := ~np.isfinite(matrices[basis])).any():
                where = np.zeros(rows.shape, bool)
                where[rows] = wrong.any(1)
                raise ValueError(
                    f"{basis.columns[np.argwhere(wrong)[0, 1]].label!r} in {self.name} is inf or "
                    f"NaN at {first_place(where, survey)}. Mend the value or the transform."
                )
        return matrices, rows

    def _check_bases(self, texts: list[str], matrices: Matrices) -> None:
        for text in texts:
            formula, where = self.formulas[text], f"{self.name} ({text!r})"
            for offset in formula.offsets:
                [expression] = offset.expressions.values()
                if [column.label for column in offset.columns] != [expression.label]:
                    raise ValueError(
                        f"In {where}, {expression.label} must be one number for each row, not "
                        "categories or several columns. Convert text with pandas.to_numeric."
                    )
            for names, slopes in formula.brackets:
                if not slopes.columns:
                    group = ":".join(names)
                    raise ValueError(f"In {where}, {group!r} has no effects. Write (1 | {group}).")
            for basis in (formula.fixed, *(slopes for _, slopes in formula.brackets)):
                check_rank(matrices[basis], [column.label for column in basis.columns], where)

    def _add_group(
        self, grouping: Grouping, by_term: list[Formula], extras: tuple[Matrices, np.ndarray]
    ) -> None:
        bases = [formula.slopes(grouping.names) for formula in by_term]
        flat = unique(basis for own in bases for basis in own)
        slopes = Columns(sorted(flat, key=lambda basis: basis.columns[0].code != "Intercept"))
        used, x = slopes.used(bases), slopes.spread(*extras)[extras[1]]
        alone, has_intercept = near_unit(x), used[:, 0] & (slopes.labels[0] == "Intercept")
        # Without an intercept to take it up, a shift of origin would change the model.
        centred = ~alone & (has_intercept[:, None] | ~used).all(0)
        for label, centre in zip(slopes.labels, x.mean(0) * centred, strict=True):
            self.centres.setdefault((grouping.name, label), centre)
        sizes = np.where(np.ptp(x, axis=0) > 0, spread(x), abs(x[0]))
        first = len(self.columns) + self.offsets.shape[1]
        group = Group(
            name=grouping.name,
            columns=slopes.labels,
            used=used,
            labels=[f"sd({_slope(label)} | {grouping.name})" for label in slopes.labels],
            levels=grouping.levels,
            within_sites=grouping.within_sites,
            first=first + sum(len(group.columns) + 1 for group in self.groups),
            scales=np.where(alone, 1.0, sizes),
        )
        self.groups.append(group)
        self._groupings.append((grouping, slopes))

    def _join(
        self,
        fixed: tuple[Matrices, np.ndarray],
        extras: tuple[Matrices, np.ndarray],
        codes: list[np.ndarray],
        asked: np.ndarray,
    ) -> np.ndarray:
        """All the columns side by side, in the rows that are asked for and complete."""
        parts = [self._fixed.spread(*fixed), self._offsets.spread(*extras)]
        for (_, slopes), levels in zip(self._groupings, codes, strict=True):
            parts += [slopes.spread(*extras), levels[..., None]]
        shape = np.broadcast_shapes(*(part.shape[:3] for part in parts))
        design = np.concatenate([np.broadcast_to(p, (*shape, p.shape[3])) for p in parts], -1)
        if self.covariates or self.groups:
            design[~collapse(asked, shape) | np.isnan(design).any(-1)] = np.nan
        return design

    def _centre(self, design: np.ndarray) -> None:
        for group in self.groups:
            for j, label in enumerate(group.columns):
                design[..., group.first + j] -= self.centres[group.name, label]


def _variables(formulas: Iterable[Formula]) -> list[str]:
    return unique(n for f in formulas for basis in (f.fixed, *f.extras) for n in basis.variables)


def _filled(design: np.ndarray) -> np.ndarray:
    """``(row, column)``."""
    return design[~np.isnan(design).any(-1)]


def _slope(label: str) -> str:
    return {"Intercept": "1", "1": "`1`"}.get(label, label)
