"""scikit-learn's own checks. They pass arbitrary numbers as y, so we make those detections."""

import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

import pymc_cooccur as co

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


class Detections:
    @staticmethod
    def _detections(y):
        if y is None:
            return None
        y = np.asarray(y).astype(float)
        return 1.0 * (y > y.min()) if y.size else y

    def fit(self, X, y):
        return super().fit(X, self._detections(y))

    def score(self, X, y):
        return super().score(X, self._detections(y))


class Dynamic(Detections, co.DynamicCooccurrence): ...


class LogLinear(Detections, co.LogLinearCooccurrence): ...


class LatentVariable(Detections, co.LatentVariableJSDM): ...


class Probit(Detections, co.MultivariateProbitJSDM): ...


class Community(Detections, co.DynamicCommunity): ...


EXPECTED_FAILURES = {
    "check_methods_subset_invariance": "score_samples is the density of y, so it needs y",
    "check_methods_sample_order_invariance": "score_samples is the density of y, so it needs y",
    "check_estimators_empty_data_messages": "X with no columns is valid: it means no covariates",
}
TINY = {"draws": 5, "tune": 5, "chains": 1, "progressbar": False, "sample_kwargs": {"maxdepth": 2}}


@parametrize_with_checks(
    [kind(**TINY) for kind in (Dynamic, LogLinear, LatentVariable, Probit, Community)],
    expected_failed_checks=lambda estimator: EXPECTED_FAILURES,
)
def test_scikit_learn_check(estimator, check):
    check(estimator)
