"""The objects in an R data file. Nothing in the file is evaluated."""

import warnings
from typing import IO, Any

import numpy as np
import pandas as pd

R_STARTS = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\x00\x00\x00")


def r_objects(stream: IO[bytes], name: str) -> dict[str, Any]:
    """The objects of an .rda file by name, or the one object of an .rds file."""
    try:
        from rdata import conversion, parser
    except ImportError as error:
        raise ImportError(f"Reading {name} needs: pip install rdata") from error

    constructors = {**conversion.DEFAULT_CLASS_MAP, "Date": _dates}
    content = stream.read()
    is_workspace = content.startswith(b"RD")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about R classes that have no Python counterpart
        try:
            parsed = parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
        except (ValueError, NotImplementedError, EOFError, AssertionError, IndexError) as error:
            raise ValueError(f"{name} is not an R data file, or is damaged.") from error

        def convert(node: Any) -> Any:
            one = parser.RData(versions=parsed.versions, extra=parsed.extra, object=node)
            return conversion.convert(one, constructor_dict=constructors)

        if not is_workspace:
            return {name.rsplit(".", 1)[0]: convert(parsed.object)}
        # One at a time, so that a function or a fit saved beside the data is no obstacle.
        objects, node = {}, parsed.object
        while node.tag is not None:
            key = str(convert(node.tag))
            try:
                objects[key] = convert(node.value[0])
            except (NotImplementedError, AssertionError, TypeError, ValueError):
                objects[key] = None
            node = node.value[1]
    return objects


def r_values(values: Any) -> np.ndarray:
    """An R vector or array as floats or text, with NaN for each of R's kinds of NA."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    elif isinstance(values, pd.Series) and pd.api.types.is_numeric_dtype(values):
        values = values.to_numpy(float, na_value=np.nan)
    values = np.asarray(values)
    if values.dtype.kind not in "biuf":
        return np.where(pd.isna(values), np.nan, values.astype(object))
    # NA_real_ is a signalling NaN, for which np.nanmin and np.nanmax give wrong answers.
    missing = np.isnan(values) | (values == np.iinfo(np.int32).min)
    return np.where(missing, np.nan, values).astype(float)


def _dates(days: Any, attributes: Any) -> np.ndarray:
    dates = pd.to_datetime(r_values(days), unit="D")
    return np.asarray(dates.strftime("%Y-%m-%d"), dtype=object)
