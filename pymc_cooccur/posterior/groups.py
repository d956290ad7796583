"""The fitted effect of each level of a group."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_cooccur.design.messages import check_option
from pymc_cooccur.posterior.fit import Fit
from pymc_cooccur.posterior.summaries import Prediction, label, summarize


def group_effects(fit: Fit, process: str, group: str, draws: bool) -> Prediction:
    blocks = fit.family.effects.groups
    if not blocks:
        raise ValueError("This model has no group effects. Add some to a formula: (1 | site).")
    check_option("process with groups", process, dict.fromkeys(b.process.name for b in blocks))
    own = {block.group.name: block for block in blocks if block.process.name == process}
    check_option(f"group of {process}", group, own)
    block = own[group]
    source: Any = fit.groups.get("site_effects" if block.group.within_sites else "posterior", {})
    if block.effect not in source:
        raise ValueError(f"This copy holds no effects of {group!r}. Ask the fitted model itself.")
    values, used = source[block.effect].values, block.group.used
    table = np.zeros((*values.shape[:2], *used.shape, values.shape[-1]))
    table[:, :, used] = values
    terms = np.array([term.label for term in block.process.terms], object)
    dims = "chain", "draw", "term", "covariate", "level"
    effects = label(xr.Dataset({"effect": (dims, table[:, :, used.any(1)])}), {})["effect"]
    effects = effects.assign_coords(
        term=terms[used.any(1)],
        covariate=np.array(block.group.columns, object),
        level=block.group.levels.rename("level"),
    )
    return summarize(effects.transpose("chain", "draw", "level", ...).rename(None), draws)
