"""A file as people save it reads like a clean one."""

import csv
import datetime as dt
import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_cooccur.exceptions import DataWarning
from pymc_cooccur.io import read_sites

ROWS = [
    ["site", "elev", "habitat", "trail"],
    ["007", "1.5", "Forêt", "1"],
    ["010", "NA", "wet, open", "0"],
    ["12", "-0.25", "Forêt", "1"],
]
CLEAN = pd.DataFrame(
    {
        "elev": [1.5, np.nan, -0.25],
        "habitat": ["Forêt", "wet, open", "Forêt"],
        "trail": [1.0, 0, 1],
    },
    index=pd.Index(["007", "010", "12"], name="site"),
)


def as_text(rows=ROWS, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


def swapped(changes):
    return [[changes.get(cell, cell) for cell in row] for row in ROWS]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def read(content, **options):
    source = io.BytesIO(content.encode() if isinstance(content, str) else content)
    return read_sites(source, site="site", **options)


FORMS = {
    "clean": as_text(),
    "bom": as_text().encode("utf-8-sig"),
    "utf16": as_text(delimiter="\t").encode("utf-16"),
    "utf16 without a mark": as_text().encode("utf-16-le"),
    "gzip": gzip.compress(as_text().encode()),
    "tabs": as_text(delimiter="\t"),
    "pipes": as_text(delimiter="|"),
    "spaces": as_text(delimiter=" "),
    "crlf": as_text(lineterminator="\r\n"),
    "cr": as_text(lineterminator="\r"),
    "quoted": as_text(quoting=csv.QUOTE_ALL),
    "spaces before quotes": as_text(quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "decimal commas": as_text(swapped({"1.5": "1,5", "-0.25": "-0,25"}), delimiter=";"),
    "title": "Site\nSurvey of 2020, final\n\n" + as_text(),
    "sep line": "sep=;\n" + as_text(delimiter=";"),
    "empty rows": as_text([ROWS[0], [], ROWS[1], [""] * 4, ["  "], *ROWS[2:], [], [""] * 4]),
    "trailing columns": as_text([[*row, "", ""] for row in ROWS]),
    "ragged": as_text([ROWS[0], [*ROWS[1], ""], *ROWS[2:]]),
    "repeated header": as_text([*ROWS[:2], ROWS[0], *ROWS[2:]]),
    "stray spaces": as_text([[f" {cell}\u00a0" for cell in row] for row in ROWS]),
    "header case": as_text(swapped({"site": "SITE", "elev": "Elev "})),
    "decomposed accents": as_text().replace("ê", "e\u0302"),
    "true and false": as_text(swapped({"1": "TRUE", "0": "false"})),
    "yes and no": as_text(swapped({"1": "Yes", "0": "no"})),
    "exponent and minus sign": as_text(swapped({"1.5": "15E-1", "-0.25": "\u22120.25"})),
    **{f"missing as {m!r}": as_text(swapped({"NA": m})) for m in ["", "-", ".", "n/a", "#N/A"]},
    "xlsx": saved(
        workbook(
            notes=[["Read me"]],
            data=[
                ["Sites"],
                [],
                *swapped({"1.5": 1.5, "12": 12, "NA": None, "1": True, "0": False}),
            ],
        )
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(form):
    pd.testing.assert_frame_equal(read(FORMS[form], columns=list(CLEAN)), CLEAN)


def test_paths_text_objects_and_frames_agree(tmp_path):
    (path := tmp_path / "sites.CSV").write_text(as_text(), encoding="utf-8")
    for source in [path, str(path), io.StringIO(as_text()), CLEAN, CLEAN.reset_index()]:
        pd.testing.assert_frame_equal(read_sites(source, site="site"), CLEAN)


def test_cp1252_is_read_openly():
    with pytest.warns(DataWarning, match="read as cp1252.*Forêt"):
        pd.testing.assert_frame_equal(read(as_text().encode("cp1252")), CLEAN)
    pd.testing.assert_frame_equal(read(as_text().encode("cp1252"), encoding="cp1252"), CLEAN)


def test_other_code_pages_need_their_name():
    content = "site,habitat\nA,степь\n".encode("cp1251")
    with pytest.raises(ValueError, match="encoding="):
        read(content)
    assert read(content, encoding="cp1251")["habitat"].item() == "степь"


def test_workbook_cells_read_as_displayed():
    book = workbook(a=[["site", "set"], [7, dt.datetime(2020, 5, 1)]])
    book["a"]["A2"].number_format = "000"
    assert read(saved(book))["set"].to_dict() == {"007": "2020-05-01"}


def test_two_fitting_sheets_need_a_choice():
    content = saved(workbook(old=[["site", "x"], ["A", 1]], new=[["site", "x"], ["A", 2]]))
    with pytest.raises(ValueError, match="sheet="):
        read(content)
    assert read(content, sheet="new")["x"].item() == 2
    with pytest.raises(ValueError, match="no sheet 'other'"):
        read(content, sheet="other")


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("site;x\nA;1,234\n", {}, 1.234),
        ("site,x\nA,1.234\n", {}, 1.234),
        ("site;x\nA;1.234,5\n", {}, 1234.5),
        ("site;x\nA;1\u00a0234,5\n", {}, 1234.5),
        ('site,x\nA,"1,234.5"\n', {}, 1234.5),
        ("site;x;z\nA;1.234;0.5\n", {}, 1.234),
        ("site;x\nA;1.234\n", {"decimal": ","}, 1234),
        ("site\tx\nA\t1,234\n", {"decimal": "."}, 1234),
        ("site,x\nA,-999\n", {"codes": {-999: None}}, np.nan),
    ],
)
def test_numbers(text, options, expected):
    np.testing.assert_equal(read(text, **options)["x"].item(), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("site,x\n", "a header but no rows"),
        ("sites,x\nA,1\n", "no column 'site'. Did you mean 'sites'"),
        ("site,x,x\nA,1,2\n", "two columns 'x'"),
        ("Site,SITE\nA,B\n", "several columns that match 'site'"),
        ("site,x\nA,1\nB,1,5\nC,2\n", "Row 3 .* has 3 cells but the header has 2"),
        ('site,x\nA,"wet\nB,dry\nC,dry\n', "Line 2 .* quote that is never closed"),
        ("site,x\nA,1\n,2\n", "No value in column 'site', row 3"),
        ("site,x\nA,1\nA,2\n", r"'A' .* more than once \(rows 2, 3\)"),
        ("site,x\nA,1\nTotal,1\n", "row 3 .* row of totals"),
        ("site,x\nTB01,1\nTB-01,2\n", "'TB-01' .* row 3 .* 'TB01' .* row 2 .*aliases="),
        ("site,x\n007,1\n7,2\n", "looks like '007'"),
        ("site;x;z\nA;1,234;0.5\n", "'1,234' .* Pass decimal="),
        ("site;x\nA;1.234\n", "'1.234' in column 'x', row 2 .* 1.234 or 1234. Pass decimal="),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"Save it as \.xlsx"),
        (gzip.compress(b"site,x\nA,1\n" * 50, mtime=0)[:-12], "damaged"),
    ],
)
def test_bad_files_name_the_cause_and_place(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_bad_arguments():
    with pytest.raises(TypeError, match="Unknown argument 'sep'"):
        read(as_text(), sep=";")
    with pytest.raises(ValueError, match="decimal= must be"):
        read(as_text(), decimal=";")
    with pytest.raises(TypeError, match="not list"):
        read_sites([], site="site")
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "site\nA\n")
    with pytest.raises(ValueError, match="Unpack it"):
        read(stream.getvalue())


def test_names_that_only_resemble_each_other():
    assert list(read("site\n1-11\n11-1\nA+\nA\n10\n100\n").index) == [
        "1-11",
        "11-1",
        "A+",
        "A",
        "10",
        "100",
    ]
    assert len(read("site\nTB01\nTB-01\n", aliases={"TB-01": "TB-01"})) == 2
    assert list(read("site\nNA\nNB\n", aliases={"NA": "NA"}).index) == ["NA", "NB"]


def test_plain_integers_are_the_only_names_that_become_numbers():
    assert read("site\n2\n10\n").index.tolist() == [2, 10]
    assert read("site\n1.10\n1e3\n").index.tolist() == ["1.10", "1e3"]
    assert read("site,code\nA,01\nB,2\n")["code"].tolist() == ["01", "2"]


def test_text_among_numbers_is_reported():
    text = "site,x\nA,1\nB,ca. 3\nC,2\n"
    with pytest.warns(DataWarning, match="'ca. 3' in column 'x', row 3.*codes="):
        assert read(text)["x"].tolist() == ["1", "ca. 3", "2"]
    assert read(text, codes={"ca. 3": 3})["x"].tolist() == [1, 3, 2]


def test_a_note_below_the_table_is_reported():
    with pytest.warns(DataWarning, match="'Source: field book' .* alone in the last row"):
        read("site,x\nA,5\n\nSource: field book\n")


def test_an_unnamed_column_is_reported():
    with pytest.warns(DataWarning, match="Column 1 .* has no name"):
        assert list(read('"",site,x\n1,A,5\n')) == ["x"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("oddity", ["", "\n", ",,,,\n", "Z,1\n", 'Z, "1", "a, b"\n'])
def test_long_files_keep_their_row_numbers(encoding, oddity):
    text = (
        '"A\ntitle"\n\nsite,x,note\n' + "".join(f'S{i},{i},"a\nb"\n' for i in range(200)) + oddity
    )
    X = read(text.encode(encoding))
    assert X["x"].sum() == 19_900 + oddity.count("1")
    with pytest.raises(ValueError, match=f"row {204 + bool(oddity)} of"):
        read((text + "S3,1,c\n").encode(encoding))


def test_ragged_rows_keep_their_place_in_a_long_file():
    rows = [f'S{i},{i},"a\nb"' + {50: ",,", 120: ","}.get(i, "") for i in range(200)]
    rows[0], rows[51], rows[199] = "S0,0", "S51,51", "\n \nS199,199"
    text = "Title\nsite,x,note\n" + "\n".join(rows)
    assert read(text)["x"].to_dict() == {f"S{i}": i for i in range(200)}
    with pytest.raises(ValueError, match=r"Row 153 .* has 4 cells"):
        read(text.replace("S150,", "S150,1,"))
    with pytest.raises(ValueError, match="never closed"):
        read(text.replace("S199,", 'S198b,"wet\nS199,') + "\n")


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    values=st.lists(st.floats(allow_infinity=False), min_size=1, max_size=5),
    delimiter=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    decimal=st.sampled_from(".,"),
)
def test_numbers_survive_any_dialect(values, delimiter, encoding, decimal):
    X = pd.DataFrame(
        {"x": values}, index=pd.Index([f"É{i}" for i in range(len(values))], name="site")
    )
    content = X.to_csv(sep=delimiter, decimal=decimal).encode(encoding)
    pd.testing.assert_frame_equal(read(content, decimal=decimal), X, check_exact=True)
    pd.testing.assert_frame_equal(read_sites(X, site="site"), X, check_exact=True)


def test_the_readers_do_not_need_pymc():
    code = (
        "import importlib.util, sys;"
        "spec = importlib.util.find_spec('pymc_cooccur');"
        "sys.modules[spec.name] = importlib.util.module_from_spec(spec);"
        "import pymc_cooccur.io;"
        "sys.exit('pymc' in sys.modules or 'pytensor' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
