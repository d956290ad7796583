"""M3 in PyMC, with the forward pass written as a PyTensor scan."""

import pymc as pm
import pytensor
import pytensor.tensor as pt

from benchmarks.peers.algebra import matrices


def m3(X, y):
    def advance(seen, predicted, transition):
        joint = predicted * seen
        scale = joint.sum(-1, keepdims=True)
        return ((joint / scale)[:, :, None] * transition).sum(1), scale

    with pm.Model() as model:
        b = pm.Logistic("b", 0, 1, shape=35)
        initial, transition, emission = matrices(pt, lambda x: -pt.softplus(-x), b, X, y)
        _, scales = pytensor.scan(
            advance, [emission], [initial, None], [transition], return_updates=False
        )
        pm.Potential("y", pt.log(scales).sum())
    return model
