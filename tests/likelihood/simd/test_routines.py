"""Routines are compiled when first called, and errors pass through them."""

import numba
import pytest

from pymc_cooccur.likelihood.simd import lanes, routines
from pymc_cooccur.likelihood.simd.lanes import Lanes


@pytest.fixture
def choose(monkeypatch):
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])

    @routines.routine
    def usual(x) -> Lanes:
        if x < 0:
            raise ValueError("negative")
        return lanes.repeat(x) * 2

    @routines.routine
    def broken(x) -> Lanes:
        return x.no_such_method()

    return numba.njit(lambda x: lanes.total(broken(x) if x > 9 else usual(x)), nogil=True)


def test_only_the_branch_taken_is_compiled_and_errors_pass_through(choose, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(routines._compiled[f"{__name__}.usual"], "compile", interrupt)
        with pytest.raises(KeyboardInterrupt):
            choose(1.5)
    assert choose(1.5) == 3 * lanes.WIDTH
    with pytest.raises(ValueError, match="negative"):
        choose(-1.0)
    with pytest.raises(numba.TypingError, match="no_such_method"):
        choose(10.0)
