"""Every reader's way to the coordinate ``confirmed``."""

import io

import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

import pymc_cooccur as co

RECORDINGS = "site,file,start,duration|A,a1.wav,2024-05-01 05:00,60|A,a2.wav,2024-05-02 05:00,60"
SCORES = (
    "file,species,score,Valid|a1.wav,owl,0.8,no|a1.wav,owl,0.9,yes|a1.wav,wren,0.7,|"
    "a2.wav,owl,0.6,no|a2.wav,owl,0.7,|a2.wav,wren,0.1,no"
)
VISITS = {"site": "plot", "visit": "round"}


def table(text):
    return io.StringIO(text.replace("|", "\n"))


def classified(scores=SCORES, confirmed="valid", **options):
    scores = [table(text) for text in scores.split("&")]
    options = {"threshold": 0.5, "confirmed": confirmed} | options
    return co.read_classifier(scores, table(RECORDINGS), **options)[1]


def test_a_visit_takes_the_best_verdict_on_its_scores():
    y = classified()
    assert_array_equal(y[0], [[1, 1], [1, 0]])
    assert_array_equal(y["confirmed"][0], [[1, nan], [0, 0]])
    assert_array_equal(
        classified(SCORES.replace("0.7,|a2", "0.7,no|a2"), occasion=7)["confirmed"][0], [[1, 0]]
    )
    assert "confirmed" not in classified(confirmed=None).coords


def test_a_file_without_the_column_was_not_reviewed():
    y = classified(SCORES + "&file,species,score|a2.wav,wren,0.9")
    assert_array_equal(y["confirmed"][0], [[1, nan], [0, nan]])
    with pytest.raises(ValueError, match="no column 'checked'"):
        classified(confirmed="checked")


def test_scores_that_go_by_their_time():
    scores = "site,when,species,score,valid|A,2024-05-02 05:00:30,owl,0.8,yes"
    assert_array_equal(classified(scores, time="when")["confirmed"][0], [[False], [True]])


def test_doubtful_verdicts_are_reported():
    with pytest.warns(co.DataWarning, match="1 confirmed scores lie below"):
        assert classified(SCORES.replace("0.1,no", "0.1,yes"))[0, 1, 1] == 0
    with pytest.warns(co.DataWarning, match="and 2 count as not checked"):
        classified(SCORES.replace(",no", ","))
    with pytest.raises(ValueError, match=r"'maybe' in .*Valid.* neither yes nor no"):
        classified(SCORES.replace("0.6,no", "0.6,maybe"))
    y = classified(SCORES.replace("0.6,no", "0.6,maybe"), codes={"maybe": 0})
    assert_array_equal(y["confirmed"][0], [[1, nan], [0, 0]])


def test_long_tables():
    wide = "plot,round,fox,hare,seen,photo|A,1,1,0,yes,no|A,2,2,1,no,yes|A,2,0,0,yes,no"
    options = VISITS | {"species": ["fox", "hare"]}
    y = co.read_detections(table(wide), confirmed="seen", **options)
    assert y["confirmed"].dtype == bool
    assert_array_equal(y["confirmed"][0], [[1, 0], [0, 0]])
    y = co.read_detections(table(wide), confirmed={"fox": "seen", "hare": "photo"}, **options)
    assert_array_equal(y["confirmed"][0], [[1, 0], [0, 1]])
    with pytest.raises(ValueError, match="dict from those species"):
        co.read_detections(table(wide), confirmed={"owl": "seen"}, **options)

    long = "plot,round,name,n,sure|A,1,none,0,|A,2,hare,1,F|A,2,fox,3,T|A,3,fox,1,"
    y = co.read_detections(table(long), species="name", value="n", confirmed="sure", **VISITS)
    assert_array_equal(y["confirmed"][0], [[0, 0], [1, 0], [nan, 0]])


def test_histories_with_a_code_for_certainty_and_a_skipped_year():
    with pytest.warns(co.DataWarning, match="2021"):
        _, y = co.read_histories(
            table("site,v1,v2,v3,v4|A,0,2,1,-|B,2,0,0,1"),
            species="fox",
            seasons=[2020, 2022],
            confirmed=2,
        )
    assert y["confirmed"].dtype == bool
    assert_array_equal(y[0, ..., 0], [[0, 1], [nan, nan], [1, nan]])
    assert_array_equal(y["confirmed"][0, ..., 0], [[0, 1], [0, 0], [0, 0]])


def test_camera_records_and_wildlife_insights(tmp_path):
    photos = "A,fox,2024-05-01 10:00,yes|A,blank,2024-05-02 10:00,?|A,fox,2024-05-02 11:00,no"
    cameras = "A,2024-05-01,2024-05-03"
    with pytest.warns(co.DataWarning, match="blank"):
        _, y = co.read_camera_records(
            table("Station,Species,DateTimeOriginal,sure|" + photos),
            table("Station,Setup_date,Retrieval_date|" + cameras),
            occasion=1,
            confirmed="sure",
        )
    assert_array_equal(y["confirmed"][0, :, 0], [1, 0, 0])

    (tmp_path / "deployments.csv").write_text(
        f"placename,deployment_id,start_date,end_date\nP,{cameras}"
    )
    (tmp_path / "images.csv").write_text(
        "deployment_id,genus,species,common_name,timestamp,sure\n"
        "A,Vulpes,vulpes,Fox,2024-05-01 10:00,0\nA,Vulpes,vulpes,Fox,2024-05-02 10:00,1"
    )
    _, y = co.read_wildlife_insights(tmp_path, occasion=1, confirmed="sure")
    assert_array_equal(y["confirmed"][0, :, 0], [0, 1, 0])


def test_camtrap_dp_by_who_classified(shared):
    folder, name = shared / "field_files/camtrap_dp", "Anas platyrhynchos"
    rows = pd.read_csv(folder / "observations.csv").query("observationLevel == 'event'")
    assert set(rows.query("scientificName == @name")["classificationMethod"]) == {"human"}
    options = {"keep": [name], "confirmed": "classificationMethod", "unreviewed": "absent"}
    _, y = co.read_camtrap_dp(folder, codes={"human": 1, "machine": 0}, **options)
    assert y.sum() > 0
    assert_array_equal(y["confirmed"], y == 1)
