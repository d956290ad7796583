"""The .pao files of program PRESENCE."""

import re
from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.surveys.arrays import Seasons, fold, make_y, season_lengths
from pymc_cooccur.io.surveys.covariates import only_files, with_files
from pymc_cooccur.io.surveys.seasons import with_skipped_years
from pymc_cooccur.io.tables.labels import as_index, unique_labels
from pymc_cooccur.io.tables.options import Options, as_list, check_options, some
from pymc_cooccur.io.tables.source import Source, find_encoding, open_bytes, open_text, source_name
from pymc_cooccur.io.tables.table import Table, text_frame
from pymc_cooccur.io.tables.text import tidy
from pymc_cooccur.io.tables.values import counts, covariate


def read_presence(
    source: Source,
    *,
    species: str | Sequence[str],
    stacked: bool = True,
    seasons: Seasons = None,
    covariates: Mapping[str, Source] | None = None,
    **options: Unpack[Options],
) -> tuple[pd.DataFrame, xr.DataArray]:
    """Read a .pao file of program PRESENCE.

    Parameters
    ----------
    source : path or file object
        The file.
    species : str or list of str
        The species in the order of the file, which does not itself say how many it holds.
    stacked : bool, default True
        Whether all sites of one species are followed by all sites of the next. If False, each cell
        is a sum: 1 for the first species, 2 for the second, 4 for the third, and so on.
    seasons : int, list or dict, optional
        As in `read_histories`. By default the seasons are those that the file declares.
    covariates : dict, optional
        From the name of a further survey covariate to its own table, as in `read_histories`.
    **options
        ``encoding``, ``decimal``, ``codes`` and ``aliases`` settle what the file leaves open.

    Returns
    -------
    X : DataFrame
        The site covariates. Sites take their names from the first species' rows.
    y : DataArray
        site x season x visit x species, without ``season`` if there is one. The survey covariates
        are its coordinates. A covariate that differs between species is kept once for each, as
        ``<covariate>_<species>``.
    """
    names = [str(name) for name in as_list(species)]
    file = _Lines(source, options)
    n_rows, n_visits = file.integers("the numbers of sites and surveys", 2)
    n_blocks = len(names) if stacked else 1
    if not names or not n_rows or n_rows % n_blocks:
        raise ValueError(
            f"The {n_rows} rows of {file.name} do not divide among {len(names)} species."
        )
    n_sites = n_rows // n_blocks

    found = counts(file.block("history", n_rows, n_visits), "history").reshape(
        n_blocks, n_sites, -1
    )
    site_covariates = file.covariates("site", n_rows, 1)
    visit_covariates = file.covariates("survey", n_rows, n_visits)
    declared = file.seasons(n_visits)
    sites = file.sites(n_rows, n_sites)

    if seasons is None and declared and max(declared.values()) == 1:
        warn(
            f"{file.name} declares {n_visits} seasons of one survey each, which leaves no repeat "
            f"visits. Pass seasons=1 if they are the surveys of one season, or seasons={n_visits}.",
            DataWarning,
        )
    if isinstance(seasons, Sequence) and declared and len(seasons) == len(declared):
        seasons = dict(zip(seasons, declared.values(), strict=True))
    season_index, lengths = season_lengths(declared if seasons is None else seasons, n_visits)
    if not stacked:
        found = _unpacked(found[0], len(names), file.name)
    elif (found > 1).any():
        warn(
            f"{file.name} has values above 1, read as counts. If they code several species (1 for "
            "the first, 2 for the second, 3 for both), pass stacked=False.",
            DataWarning,
        )
    blocks = names[:n_blocks]
    coords = {name: fold(v, lengths) for name, v in _unstacked(visit_covariates, blocks).items()}
    X = pd.DataFrame(
        {n: v[:, 0] for n, v in _unstacked(site_covariates, blocks).items()}, index=sites
    )
    y = make_y(fold(np.moveaxis(found, 0, -1), lengths), sites, season_index, names, coords)
    y = with_files(y, only_files(covariates), options, {}, lengths=lengths)
    return X, with_skipped_years(y, "seasons=")


class _Lines:
    """The lines of the file, handed out section by section."""

    def __init__(self, source: Source, options: Options) -> None:
        check_options(options)
        self.name, self.options = source_name(source), options
        if isinstance(source, pd.DataFrame):
            raise TypeError("read_presence reads a .pao file. For a DataFrame, use read_histories.")
        with open_bytes(source) as stream:
            encoding = find_encoding(stream, self.name, options.get("encoding"))
            with open_text(stream, encoding) as text:
                self.left = [
                    (n, line.strip("\r\n ")) for n, line in enumerate(text, 1) if line.strip()
                ]

    def take(self, what: str, n_lines: int) -> list[tuple[int, str]]:
        if len(self.left) < n_lines:
            raise ValueError(f"{self.name} ends early: it lacks {what}.")
        taken, self.left = self.left[:n_lines], self.left[n_lines:]
        return taken

    def integers(self, what: str, n_values: int) -> list[int]:
        ((number, line),) = self.take(what, 1)
        values = re.split(r"[\s,]+", line.strip())
        if len(values) != n_values or not all(map(str.isdecimal, values)):
            raise ValueError(
                f"Line {number} of {self.name} should give {what}, but reads {line[:60]!r}. "
                "Is it a .pao file, and does its first line count the rows correctly?"
            )
        return [int(value) for value in values]

    def block(self, name: str, n_rows: int, width: int) -> Table:
        """The next rows, with their cells one below the other."""
        cells, numbers = [], []
        for number, line in self.take(f"some of the {n_rows} rows of {name!r}", n_rows):
            row = [line] if width == 1 else line.split("\t" if "\t" in line.strip() else None)
            extra = [cell.strip() for cell in row[width:] if cell.strip()]
            if len(row) < width or (
                extra and not (name == "history" and extra in (["1"], ["1.0"]))
            ):
                raise ValueError(
                    f"Line {number} of {self.name} has {min(len(row), width) + len(extra)} values "
                    f"for {width} surveys. A last column of frequencies other than 1 cannot be "
                    "used: give each site its own row."
                )
            cells += row[:width]
            numbers += [number] * width
        return Table(
            self.name, text_frame({name: cells}, numbers), self.options, "\t", sample=set(cells)
        )

    def covariates(self, kind: str, n_rows: int, width: int) -> dict[str, np.ndarray]:
        if not self.left:
            return {}
        declared_at = self.left[0][0]
        (n_declared,) = self.integers(f"the number of {kind} covariates", 1)
        found: dict[str, np.ndarray] = {}
        # A covariate starts with its name; what follows the last one starts with a small number.
        while self.left and not re.fullmatch(
            r"\d{1,3}([\s,;]+\d+)*[\s,;]*", self.left[0][1].strip()
        ):
            is_name = len(self.left) > n_rows and self.left[0][1].strip()[0].isalpha()
            if len(found) == n_declared and not is_name:
                break
            ((number, line),) = self.take("", 1)
            if (name := tidy(line)) in found:
                raise ValueError(f"Line {number} of {self.name} repeats the covariate {name!r}.")
            if len(found) == n_declared:
                found[name] = np.empty(0)
                break
            found[name] = covariate(self.block(name, n_rows, width), name).reshape(n_rows, width)
        if len(found) != n_declared:
            held = "more" if len(found) > n_declared else len(found)
            raise ValueError(
                f"Line {declared_at} of {self.name} declares {n_declared} {kind} covariates, but "
                f"the file holds {held} ({some(found) or 'none'}). Correct that count."
            )
        return found

    def seasons(self, n_visits: int) -> dict[int, int] | None:
        """Surveys in each season, from "3" or "3,4,3", before any ";" and number of methods."""
        if not self.left:
            return None
        ((number, line),) = self.take("the surveys in each season", 1)
        lengths = [int(value) for value in re.findall(r"\d+", line.split(";")[0])]
        if len(lengths) == 1 and lengths[0]:
            lengths *= max(1, n_visits // lengths[0])
        if sum(lengths) != n_visits:
            raise ValueError(
                f"Line {number} of {self.name} should divide {n_visits} surveys into seasons, but "
                f"reads {line[:60]!r}."
            )
        return dict(enumerate(lengths, 1)) if len(lengths) > 1 else None

    def sites(self, n_rows: int, n_sites: int) -> pd.Index:
        # A title comes first, unless it was empty; the surveys' names (1-1, 1-2) come last.
        lines = self.left
        surveys = next(
            (at for at, (_, line) in enumerate(lines) if at >= n_rows and line.strip() == "1-1"),
            len(lines),
        )
        self.left = lines if surveys == n_rows else lines[1:]
        if surveys < n_rows:
            return as_index(range(1, n_sites + 1), "site")
        return as_index(unique_labels(self.block("site", n_sites, 1), "site"), "site")


def _unpacked(sums: np.ndarray, n_species: int, name: str) -> np.ndarray:
    if (sums >= 2**n_species).any():
        raise ValueError(
            f"{name} holds {np.nanmax(sums):g}, but {n_species} species can sum to "
            f"{2**n_species - 1} at most. Check species= and stacked=."
        )
    return np.stack([sums // 2**at % 2 for at in range(n_species)])


def _unstacked(covariates: dict[str, np.ndarray], species: list[str]) -> dict[str, np.ndarray]:
    result = {}
    for name, values in covariates.items():
        blocks = np.split(values, len(species))
        if all(pd.DataFrame(block).equals(pd.DataFrame(blocks[0])) for block in blocks):
            result[name] = blocks[0]
        else:
            warn(
                f"Covariate {name!r} differs between the species' rows, so it is kept once for "
                "each. Check that species= lists as many species as the file holds.",
                DataWarning,
            )
            result |= {f"{name}_{one}": block for one, block in zip(species, blocks, strict=True)}
    return result
