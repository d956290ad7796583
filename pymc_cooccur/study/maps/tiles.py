"""Work through a grid a tile at a time, here or with Dask."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

from pymc_cooccur.study.maps.cells import Cells
from pymc_cooccur.study.maps.covariates import Decoder

_TILE = 2**12  # cells that are read and predicted at once
_CHUNK = 2**23  # numbers in one chunk of a lazy result: 64 MB
_IN_MEMORY = 2**29  # numbers in a result that is not lazy: 4 GB

Variables = list[xr.Variable]


@dataclass(frozen=True)
class Tiles:
    """Its methods take a variable for each decoder, and return ``(row, *dims)``."""

    cells: Cells
    decoders: list[Decoder]
    dims: tuple[Any, ...]

    @property
    def depth(self) -> int:
        return self.cells.n_answers + len(self.cells.marks)

    def now(
        self, variables: Variables, shape: tuple[int, ...], counts: Counter[Any], progressbar: bool
    ) -> np.ndarray:
        if (size := self.depth * np.prod(shape, dtype=float)) > _IN_MEMORY:
            raise ValueError(
                f"This map would take {8e-9 * size:.0f} GB. Pass chunks='auto' to compute it "
                "lazily with Dask, choose fewer species with species=, or coarsen the layers."
            )
        result, steps = np.empty((self.depth, *shape)), _within(shape, _TILE)
        spans = (
            [slice(i, i + s) for i in range(0, n, s)] for n, s in zip(shape, steps, strict=True)
        )
        total = result[0].size
        with tqdm(total=total, unit="cell", unit_scale=True, disable=not progressbar) as bar:
            for span in product(*spans):
                tile = result[:, *span]
                table = self._table(variables, span, tile.shape[1:])
                tile[:] = self.cells(table, counts).reshape(tile.shape)
                bar.update(len(table))
        return result

    def later(self, variables: Variables, shape: tuple[int, ...]) -> Any:
        import dask
        import dask.array as da

        own = next(v for v in variables if v.chunks).set_dims(self._sizes(shape)).chunks
        assert own is not None
        largest = tuple(map(max, own))
        steps = _within(largest, max(_CHUNK // self.depth, 1))
        chunks = dict(zip(self.dims, own if steps == largest else steps, strict=True))
        chunked = (v.chunk({dim: chunks[dim] for dim in v.dims}) for v in variables)
        arrays = [v.set_dims(self._sizes(shape)).chunk(chunks).data for v in chunked]
        # As a task of its own, the model travels to each worker once.
        tiles = dask.delayed(self, name=f"model-{uuid4().hex}", traverse=False)
        return da.map_blocks(
            _block,
            tiles,
            *arrays,
            new_axis=0,
            chunks=((self.depth,), *arrays[0].chunks),
            meta=np.empty((0,) * (len(shape) + 1)),
        )

    def _sizes(self, shape: tuple[int, ...]) -> Mapping[Any, int]:
        return dict(zip(self.dims, shape, strict=True))

    def _table(
        self, variables: Variables, span: tuple[slice, ...], shape: tuple[int, ...]
    ) -> pd.DataFrame:
        where = dict(zip(self.dims, span, strict=True))
        parts = (
            v.isel(where, missing_dims="ignore").set_dims(self._sizes(shape)) for v in variables
        )
        pairs = zip(self.decoders, parts, strict=True)
        return pd.DataFrame({decode.name: decode(part.values) for decode, part in pairs})


def _block(tiles: Tiles, *arrays: np.ndarray) -> np.ndarray:
    variables = [xr.Variable(tiles.dims, array) for array in arrays]
    return tiles.now(variables, arrays[0].shape, Counter(), progressbar=False)


def _within(shape: tuple[int, ...], n_cells: int) -> tuple[int, ...]:
    """The shape of a tile of at most so many cells, in whole rows if they fit."""
    steps: list[int] = []
    for size in reversed(shape):
        steps.insert(0, min(size, n_cells))
        n_cells //= steps[0]
    return tuple(steps)
