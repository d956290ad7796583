"""Processes and their designs, straight from tables."""

from dataclasses import replace

import numpy as np

from pymc_cooccur.design.process import Process
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.design.terms import Term


def survey_of(X, y=None, **fields):
    return replace(Survey.of(X, np.ones((len(X), 2)) if y is None else y), **fields)


def process_of(formulas, X, y=None, level="first", version=2, **options):
    """With a formula, or a list of them, for each species."""
    texts = [formulas] if isinstance(formulas, str) else formulas
    terms = {Term(1 << s, 0, "ABC"[s]): text for s, text in enumerate(texts)}
    return Process("rate", level, terms, survey_of(X, y, version=version), **options)


def rows_of(process, X):
    """``(site, column)`` for new sites."""
    survey = survey_of(X, np.full((len(X), 2), np.nan))
    return process.design(survey, survey.everywhere(process.level))[:, 0, 0]
