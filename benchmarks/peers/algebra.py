"""Chicago's M3 in array operations, for JAX and PyTensor, as a careful user would write it.

Visits are reduced to counts, and each site's transition matrix is built once.
"""

import numpy as np

Z = (np.arange(8)[:, None] >> np.arange(3) & 1).astype(float)  # state x species
OTHERS = np.eye(9)[[1, 2, 3, 5, 6, 7]]  # places six effects in a 3 x 3 matrix


def matrices(xp, log_sigmoid, b, X, y):
    """Initial probabilities, transitions and emissions, from the 35 coefficients in our order."""
    x = np.column_stack([np.ones(len(X)), X["URB"]])
    hits, misses = (
        (y == value).sum("visit").values.swapaxes(0, 1).astype(float) for value in (1, 0)
    )

    def linear(first):
        return xp.dot(x, b[first : first + 6].reshape((3, 2)).T)

    def effects(first):
        return xp.dot(Z, xp.dot(b[first : first + 6], OTHERS).reshape((3, 3)).T)

    def states(logit):
        return xp.exp(log_sigmoid(-logit).sum(-1)[..., None] + xp.tensordot(logit, Z.T, 1))

    present = (1 - Z) * (linear(6)[:, None] + effects(21)) - Z * (linear(12)[:, None] + effects(27))
    detection = b[18:21] + Z[:, :1] * xp.dot(b[33:35], np.eye(3)[1:])
    log_emission = xp.tensordot(hits, (Z * log_sigmoid(detection)).T, 1)
    log_emission += xp.tensordot(misses, (Z * log_sigmoid(-detection)).T, 1)
    return states(linear(0)), states(present), xp.exp(log_emission) * (hits @ (1 - Z).T == 0)
