import io

import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from pymc_cooccur.exceptions import DataWarning
from pymc_cooccur.io import read_camera_records, read_detections, read_histories, read_presence

FOX, EFFORT = "s,o1,o2|A,0,1|B,0,0", [[7, 6], [5, 3]]


def table(text):
    return io.StringIO(text.replace("|", "\n"))


def effort(text, histories=FOX, **options):
    return read_histories(table(histories), covariates={"effort": table(text)}, **options)[1][
        "effort"
    ]


@pytest.mark.parametrize(
    "text",
    [
        "s,o1,o2|A,7,6|B,5,3",
        "s,o2,o1|B,3,5|A,6,7",
        '"","effort1","effort2"|"B",5,3|"A",7,6',
        "A,7,6|B,5,3",
        "site,visit,effort|B,2,3|A,1,7|A,2,6|B,1,5",
        "s,occasion,effort|B,2,3|A,1,7|A,2,6|B,1,5",
    ],
)
def test_a_file_is_joined_by_site_and_visit(text):
    assert_array_equal(effort(text), EFFORT)


def test_files_without_names_or_with_numbers_for_names():
    assert_array_equal(effort("7,6|5,3", "0,1|0,0"), EFFORT)
    assert_array_equal(effort("a,b|7,6|5,3", "a,b|0,1|0,0"), EFFORT)
    assert_array_equal(effort("id,a,b|12,5,3|11,7,6", "site,a,b|11,0,1|12,0,0"), EFFORT)
    assert effort("s,o1,o2|A,x,y|B,y,x").values[0].tolist() == ["x", "y"]


def test_seasons():
    histories = "site,y1,y2,y3|A,0,1,0"
    options = {"seasons": {2020: 2, 2021: 1}}
    assert_array_equal(effort("site,e1,e2,e3|A,1,2,3", histories, **options), [[[1, 2], [3, nan]]])
    assert_array_equal(effort("site,e1,e2|A,1,2", histories, **options), [[1, 2]])
    assert_array_equal(effort("season,effort|2021,2|2020,1", histories, **options), [1, 2])


def test_effort_among_sheets_or_files(tmp_path):
    frames = {"fox": FOX, "Effort": "s,o1,o2|B,5,3|A,7,6", "wind": "s,o1,o2|A,1,2|B,3,4"}
    frames = {name: pd.read_csv(table(text)) for name, text in frames.items()}
    with pd.ExcelWriter(path := tmp_path / "all.xlsx") as book:
        for name, frame in frames.items():
            frame.to_excel(book, sheet_name=name, index=False)
    for source, covariates in [(path, ["wind"]), (frames, ["wind"]), (path, {"wind": str(path)})]:
        _, y = read_histories(source, covariates=covariates)
        assert y["species"].values.tolist() == ["fox"]
        assert_array_equal(y["effort"], EFFORT)
        assert_array_equal(y["wind"], [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("visits", "text"),
    [
        (["1", "2", "1", "2"], "plot,round,effort|B,2,3|A,1,7|A,2,6|B,1,5"),
        (["1", "2", "1", "2"], "plot,e1,e2|B,5,3|A,7,6"),
        (["S1", "S2", "S3", "S4"], "round,effort|S4,3|S1,7|S2,6|S3,5"),
        (
            ["2020-05-13", "2020-05-14"] * 2,
            "plot,round,effort|B,14/5/2020,3|A,13/5/2020,7|A,14/5/2020,6|B,13/5/2020,5",
        ),
    ],
)
def test_long_tables(visits, text):
    rows = pd.DataFrame({"plot": list("AABB"), "round": visits, "fox": 0})
    y = read_detections(
        rows, site="plot", visit="round", species=["fox"], covariates={"effort": table(text)}
    )
    assert_array_equal(y["effort"], EFFORT)


def test_the_other_readers():
    _, y = read_presence(
        table("2\t2|0\t1|0\t0"), species="fox", covariates={"effort": table("7,6|5,3")}
    )
    assert_array_equal(y["effort"], EFFORT)
    _, y = read_camera_records(
        table("Station,Species,DateTimeOriginal|A,fox,2020-05-13"),
        table("Station,Setup_date,Retrieval_date|A,2020-05-13,2020-05-14|B,2020-05-14,2020-05-14"),
        occasion=1,
        covariates={"rain": table("date,rain|2020-05-14,4|2020-05-13,0")},
    )
    assert_array_equal(y["rain"], [[0, 4], [4, nan]])


def test_gaps_and_surplus_are_reported():
    with pytest.warns(DataWarning, match="no row for 1 visits"):
        assert_array_equal(effort("site,visit,effort|A,1,7|A,2,6|B,1,5"), [[7, 6], [5, nan]])
    with pytest.warns(DataWarning, match="'notes' .* is no visit"):
        assert_array_equal(effort("s,o1,o2,notes|A,7,6,wet|B,5,3,"), EFFORT)
    with pytest.warns(DataWarning, match="Site 'C' .* is left out"):
        effort("s,o1,o2|A,7,6|B,5,3|C,1,1")
    with pytest.warns(DataWarning, match="1 rows that match no survey; the first is row 6"):
        effort("site,visit,effort|B,2,3|A,1,7|A,2,6|B,1,5|B,3,1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s,o1,o2|A,7,6", "no row for site 'B'"),
        ("s,o1,o2,o3|A,7,6,1|B,5,3,1", "has 3 columns in the file"),
        ("site,visit,effort|A,1,7|A,1,8", "row 3 .* a second value"),
        ("site,visit,effort|Y,1,7", "No row of the file matches a survey"),
        ("visit,effort|1,7", "needs a column of sites"),
    ],
)
def test_errors(text, message):
    with pytest.raises(ValueError, match=message):
        effort(text)
