"""The coordinates in which NUTS works."""

import numpy as np
import pytest
from helpers import finite_differences

from pymc_cooccur.inference.frames import Frame, Sheared, Whitened, WhitenedInBlocks
from pymc_cooccur.inference.optimize import block_roots, improve

RNG = np.random.default_rng(0)
CENTER, BLOCKS = RNG.normal(size=7), np.array([[0, 3, 4], [6, 1, 5]])
ROOTS = RNG.normal(size=(2, 3, 3))
PRECISION = np.eye(7)
for block, root in zip(BLOCKS, ROOTS, strict=True):
    PRECISION[np.ix_(block, block)] += root @ root.T


def normal(x):
    gradient = PRECISION @ (CENTER - x)
    return gradient @ (x - CENTER) / 2, gradient


@pytest.mark.parametrize(
    "frame",
    [
        Frame(CENTER, 0.3),
        Whitened(CENTER, 0.3, RNG.normal(size=(7, 7))),
        WhitenedInBlocks(CENTER, 0.3, BLOCKS, ROOTS),
        Sheared(CENTER, 0.3, BLOCKS[1], RNG.normal(size=(3, 7))),
    ],
    ids=lambda frame: type(frame).__name__,
)
def test_a_frame_starts_at_its_center_and_carries_the_gradient(frame):
    np.testing.assert_allclose(frame.parameters(frame.start(np.zeros(7))), CENTER)
    u = np.linspace(-1, 1, 7)
    expected = finite_differences(lambda u: normal(frame.parameters(u))[0], u)
    gradient = frame.pull_back(normal(frame.parameters(u))[1])
    np.testing.assert_allclose(gradient, expected, atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "frame",
    [
        Whitened(CENTER, 0.3, 2 * np.eye(7)),
        WhitenedInBlocks(CENTER, 0.3, BLOCKS, 9 * ROOTS),
        Sheared(CENTER, 0.3, BLOCKS[1], np.ones((3, 7))),
    ],
)
@pytest.mark.parametrize("size", [np.inf, 1e308])
def test_a_divergence_passes_through_quietly(frame, size):
    assert not np.isfinite(frame.parameters(np.full(7, size))).all()
    assert not np.isfinite(frame.pull_back(np.full(7, size))).all()


def test_blocks_are_whitened_at_their_mode():
    mode = improve(normal, np.zeros(7), BLOCKS.ravel())
    np.testing.assert_allclose(mode, np.where(np.arange(7) == 2, 0, CENTER), atol=1e-4)
    for block, root in zip(BLOCKS, block_roots(normal, mode, BLOCKS), strict=True):
        whitened = root.T @ PRECISION[np.ix_(block, block)] @ root
        np.testing.assert_allclose(whitened, np.eye(3), atol=1e-6)
