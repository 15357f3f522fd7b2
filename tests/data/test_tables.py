"""Table files as people save them: the same numbers as a clean file, or an error that names the cause."""

import datetime

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import dslpop
from dslpop.cli import commands
from dslpop.compiler import data
from dslpop.data.sources import text_of

CLEAN = "t,rain,café\n0,1.5,7\n2,-0.25,8\n16,1250.5,9\n"
DATED = "date;rain\n{};1,5\n{};-0,25\n{};1250,5"
SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "declared": "sep=|\n" + CLEAN.replace(",", "|"),
    "capitals": CLEAN.upper(),
    "title and notes": "Rain at the station, 2024\n\n# checked\n" + CLEAN + "\nSource: field book\n",
    "units": CLEAN.replace("café\n", "café\nd,mm,cups\n"),
    "empty rows and columns": ",,,,\n" + "".join(f",{line},\n,,,,\n" for line in CLEAN.splitlines()),
    "thousands": CLEAN.replace("1250.5", '"1,250.5"'),
    "minus sign": CLEAN.replace("-", "−"),
    "gaps": CLEAN + "3,NA,1\n4,,1\n",
    "any order": "rain,Time (d)\n1250.5,16\n1.5,0\n-0.25,2",
    "joined files": CLEAN + CLEAN,
    "note of two lines": CLEAN.replace(",8", ',"wet,\nthen 2 dry days"'),
    "temperature": "t,T,rain\n0,5,1.5\n2,6,-0.25\n16,7,1250.5",
    "day and temperature": "day,T,rain\n0,5,1.5\n2,6,-0.25\n16,7,1250.5",
    "effort": "ID,time_searched,Survey day,rain\n1,5,0,1.5\n2,6,2,-0.25\n3,7,16,1250.5",
    "row names": '"","doy","rain"\n"1",0,1.5\n"2",2,-0.25\n"3",16,1250.5',
    "row names read back": "X,age,rain\n1,0,1.5\n2,2,-0.25\n3,16,1250.5",
    "a code": CLEAN + "3,-9999,1\n",
    "short parts": "yr,mo,dy,rain\n2024,1,30,1.5\n2024,2,1,-0.25\n2024,2,15,1250.5",
    "day and hour": "day,hour,rain\n0,0,1.5\n1,24,-0.25\n16,0,1250.5",
    "labelled days": "time,rain\nDay 0,1.5\nDay 2,-0.25\nDay 16,1250.5",
    "military": "time,rain\n0030,1.5\n0230,-0.25\n1630,1250.5",
    "a total": CLEAN + "Total,1251.75,24\n",
    "long": "t,what,value\n0,rain,1.5\n0,wind,9\n2,Rain,-0.25\n16,rain,1250.5",
    "times as columns": "what,0,2,16\nwind,1,2,3\nrain,1.5,-0.25,1250.5",
    "days as columns": "what,day 0,day 2,day 16\nrain,1.5,-0.25,1250.5",
    "parts of dates": "year,month,day,rain\n2024,Jan,30,1.5\n2024,2,1,-0.25\n2024,2,15,1250.5",
    "year and day": "year,doy,rain\n2023,364,1.5\n2024,1,-0.25\n2024,15,1250.5",
    "date and clock": "date,time,rain\n2024-01-30,9 PM,1.5\n2024-02-01,21:00,-0.25\n2024-02-15,9:00 pm,1250.5",
    "clock": "time,rain\n12:30 AM,1.5\n2:30 AM,-0.25\n4:30 PM,1250.5",
    "short years": DATED.format("12/30/99", "1/1/00", "1/15/00"),
    "short years in words": DATED.format("30-Jan-24", "1-FEB-24", "Thu, February 15th, 2024"),
    "compact dates": DATED.format("20240130", "20240201", "20240215"),
    "Excel's dates": DATED.format("45321", "45323", "45337"),
    "Mac": CLEAN.replace(",8", ",Rivière").encode("mac_roman"),
    "a zero byte": CLEAN.replace(",8", ",a\0b").encode(),
    "ISO dates": DATED.format("2024-01-30", "2024-02-01", "2024-02-15"),
    "day first": DATED.format("30/01/2024", "01/02/2024", "15/02/2024"),
    "month first": DATED.format("1/30/2024", "2/1/2024", "2/15/2024"),
    "months in words": DATED.format("30 Jan 2024", "1 Feb 2024", "15 Feb 2024"),
}


@pytest.mark.parametrize("name", SAME)
def test_an_ordinary_file_gives_the_same_series(name):
    text = SAME[name]
    series, _ = data.series("f.csv", text_of(text, "f.csv", [])[0] if isinstance(text, bytes) else text, "rain")
    assert (series.times.tolist(), series.values.tolist()) == ([0, 2, 16], [1.5, -0.25, 1250.5])


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "no rows of numbers"),
        ("t,rain\n", "no rows of numbers"),
        ("t,rain\n0,1\n", "two times"),
        ("t,snow\n0,1\n1,2", "no column `rain`"),
        ("t,rain,rain\n0,1,1\n1,2,2", "2 columns are called"),
        ("t,rain\n0,1\n1,<5\n2,3", "row 3, column `rain`: `<5` is not a number"),
        ("t,rain\n0,1\n1,1e999", "row 3"),
        ("t,rain\n0,1\n#REF!,5\n2,3", "row 3, column `t`: `#REF!` is not a number"),
        ("t,rain\n0,1\n,2\n2,3", "time is missing"),
        ("t,rain\n0,1\n0,2\n1,3", "another value for the time 0"),
        ("t,rain\n0,1,5\n1,2,5", "decimals with a point"),
        ("t;rain\n0;1.234\n1;2", "mark for thousands"),
        ("t;rain\n0;1.5\n1;2,5", "decimal comma"),
        ("date,rain\n01/02/2024,1\n01/03/2024,2", "day or the month"),
        ("date,rain\n2024-02-01,1\n2024-02-30,2", "not a date"),
        ("year,hour,rain\n2020,1,1\n2021,5,2", "`year` or `hour`"),
        ("year,rain\n97,5\n98,6\n00,7\n01,8", "begin again"),
        ("years ago,rain\n20,5\n10,6", "backwards"),
        ("year,rain\n2001,5\n-999,6\n2003,7\n2004,7", "code for a missing time"),
        ("date,rain\n14.04,5\n04.05,6", "has no year"),
        ("date,rain\n2023-02-05,5\n13/05/2023,6", "may have swapped"),
        ("t\train\n0\t733\n1\t1.093", "mark for thousands"),
        ("t,rain,notes\n0,733\n1,1,093", "may be one number"),
        ("ID,rain\n1,5\n2,6", "`ID` seems to be something else"),
        ("month,rain\n11,5\n12,6\n1,7\n2,8", "row 4, .* begin again"),
        ("time,rain\n22:00,5\n23:00,6\n00:00,7", "row 4, .* begin again"),
        ("date,rain\n24/01/14,1\n24/01/16,2", "year comes first or last"),
        ("date,rain\nJan-14,1\nJan-16,2", "day without its year"),
        ("date,rain\n240130,1\n240201,2", "no date in a known notation"),
        ("t,rain\n0,5%\n1,6%", "0.05 if the model counts in shares"),
        ("t,rain\n0,3\n1,<1", "limit of detection"),
        ("age,t_max,rain\n0,15,1\n1,17,2", "`age` or `t_max`"),
        ('t,rain,note\n0,1,wet\n1,2,"\n2,3,"\n3,4,dry', "row 3 .* quote"),
        ("t  rain  wind\n0  1  5\n1     6\n2  3  7", "row 3 has 2 cells"),
    ],
)
def test_an_unusable_file_is_an_error_that_names_the_cause(text, message):
    with pytest.raises(dslpop.SpecError, match=f"(?s)f.csv.*E006.*{message}"):
        data.series("f.csv", text, "rain")


@pytest.mark.parametrize(
    "text",
    [
        "1,0.5\n-2,3",
        "1 0.5\n-2 3",
        "1;0,5\n-2;3",
        "a,b\n1,0.5\n-2,3",
        "species,a,b\na,1,0.5\nb,-2,3",
        "species,b,a\na,0.5,1\nb,3,-2",
        "b,a,species\n0.5,1,a\n3,-2,b",
        "Unnamed: 0,a,b\n0,1,0.5\n1,-2,3",
        "species,a,b\n1,1,0.5\n2,-2,3",
        ",0,1\n0,1,0.5\n1,-2,3",
        '"","V1","V2"\n"1",1,0.5\n"2",-2,3',
        '"a" "b"\n"a" 1 0.5\n"b" -2 3',
        '"V1" "V2"\n"1" 1 0.5\n"2" -2 3',
    ],
)
def test_a_matrix(text):
    assert list(map(float, data.matrix("f.csv", text, [2, 2]))) == [1, 0.5, -2, 3]


@pytest.mark.parametrize(
    "text, column",
    [
        ("1\n0.5\n3", None),
        ("1,0.5,3", None),
        ("r\n1\n0.5\n3", None),
        ("name,r\nroe deer,1\nfox,0.5\nhare,3", None),
        (",0\n0,1\n1,0.5\n2,3", None),
        ("id,K,r\n1,9,1\n2,8,0.5\n3,7,3", "r"),
    ],
)
def test_a_vector(text, column):
    assert list(map(float, data.matrix("f.csv", text, [3], column))) == [1, 0.5, 3]


@pytest.mark.parametrize(
    "content, message",
    [
        (b"1,2,3\n4,5,6", "2 rows of 3 numbers, but 2 by 2"),
        (b",a\n0,5\n1,6", "2 rows of 1 numbers"),
        (b"1,2\n3,", "row 2, column 2: a value is missing"),
        (b"PK\x03\x04\x00\x00\x00\x00\xff\xfe\x00", "save it as CSV"),
    ],
)
def test_a_wrong_matrix_in_a_spec(content, message, tmp_path):
    (tmp_path / "A.csv").write_bytes(content)
    with pytest.raises(dslpop.SpecError, match=message) as caught:
        dslpop.loads('var x = 1\nparam A[1..2, 1..2] = table("A.csv")\nx\' = A[1, 1]', folder=tmp_path)
    assert len(caught.value.diagnostics) == 1


@pytest.mark.parametrize(
    "text, times",
    [
        ("winter,rain\n1999-00,1\n2000-01,2\n2002/03,3", [1999, 2000, 2002]),
        ("month,rain\n2001-01,1\n2001-02,2\n2001-03,3", [0, 31, 59]),
        ("month,day,rain\n3,30,1\n4,1,2\n5,1,3", [0, 2, 32]),
        ("year,month,rain\n2000,12,1\n2001,1,2\n2001,2,3", [0, 31, 62]),
        ("date,rain\n1.7.65,1\n1.7.75,2\n1.7.05,3", [0, 3652, 14610]),
        ("date,rain\nJan-24,1\nFeb-24,2\nMar-24,3", [0, 31, 60]),
    ],
)
def test_seasons_months_and_centuries(text, times):
    assert data.series("f.csv", text, "rain")[0].times.tolist() == times


def test_files_outside_the_folder(tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "rain.csv").write_bytes(CLEAN.encode("cp1252"))
    (spec := tmp_path / "own" / "m.pop").write_text('var w = 0\nw\' = interpolate("../rain.csv", "rain")')
    assert [warning.code for warning in dslpop.load(spec).warnings] == ["W008"]
    with pytest.raises(dslpop.SpecError, match="outside the spec's folder"):
        dslpop.load(spec, outside_files=False)
    assert "data from ../rain.csv" in CliRunner().invoke(commands, ["convert", str(spec), "--to", "json"]).stderr


@given(
    st.lists(st.dates(datetime.date(1960, 1, 1), datetime.date(2040, 1, 1)), min_size=2, max_size=6, unique=True),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%Y", "%B %d %Y", "%Y/%m/%d"]),
)
@settings(derandomize=True, max_examples=100, deadline=None)
def test_dates_are_read_rightly_or_refused(days, form):
    text = "date,rain\n" + "".join(f"{day.strftime(form)},1\n" for day in days)
    try:
        found = data.series("f.csv", text, "rain")[0].times.tolist()
    except dslpop.SpecError as error:
        assert "day or the month" in str(error) and max(day.day for day in days) <= 12
    else:
        assert found == sorted((day - min(days)).days for day in days)
