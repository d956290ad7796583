"""Where chains start, and the coordinates ``u`` in which they see the parameters.

A frame changes how quickly NUTS mixes, and never what it converges to.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

# A diverging trajectory passes inf and NaN through a frame. The sampler counts that itself.
_quiet = np.errstate(invalid="ignore", over="ignore")


@dataclass(frozen=True)
class Frame:
    """The parameters as they are. Chains start within ``jitter`` of ``center``."""

    center: np.ndarray
    jitter: Any

    def start(self, noise: np.ndarray) -> np.ndarray:
        """A first ``u``, from noise between -1 and 1."""
        return self.center + noise * self.jitter

    def parameters(self, u: np.ndarray) -> np.ndarray:
        return u

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """The gradient in ``u``. It may overwrite that in the parameters."""
        return gradient


@dataclass(frozen=True)
class Whitened(Frame):
    """The parameters are ``center + root @ u``."""

    root: np.ndarray

    def start(self, noise: np.ndarray) -> np.ndarray:
        return noise * self.jitter

    @_quiet
    def parameters(self, u: np.ndarray) -> np.ndarray:
        return self.center + np.dot(self.root, u)

    @_quiet
    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        return np.dot(gradient, self.root)


@dataclass(frozen=True)
class Sheared(Frame):
    """Each entry of u that is listed in ``moved`` moves all parameters along a row of ``axes``."""

    moved: np.ndarray
    axes: np.ndarray

    def start(self, noise: np.ndarray) -> np.ndarray:
        return noise * self.jitter

    @_quiet
    def parameters(self, u: np.ndarray) -> np.ndarray:
        x = u.copy()
        x[self.moved] = 0
        return x + self.center + np.dot(u[self.moved], self.axes)

    @_quiet
    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        gradient[self.moved] = np.dot(self.axes, gradient)
        return gradient


@dataclass(frozen=True)
class WhitenedInBlocks(Frame):
    """Each row of ``blocks`` lists parameters that one of ``roots`` whitens. The rest are plain."""

    blocks: np.ndarray
    roots: np.ndarray

    def start(self, noise: np.ndarray) -> np.ndarray:
        u = super().start(noise)
        u[self.blocks] = noise[self.blocks]
        return u

    @_quiet
    def parameters(self, u: np.ndarray) -> np.ndarray:
        x = u.copy()
        x[self.blocks] = self.center[self.blocks] + (self.roots @ u[self.blocks, None])[..., 0]
        return x

    @_quiet
    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        gradient[self.blocks] = (gradient[self.blocks][:, None] @ self.roots)[:, 0]
        return gradient
