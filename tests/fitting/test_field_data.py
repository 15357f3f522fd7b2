"""Tables as ecologists keep them give the growth rate that made them, or a question."""

import json
import math

import pytest
from click.testing import CliRunner

import dslpop
from dslpop.cli import commands

GROWTH = dslpop.loads("species N = 100\nparam r = 0.3 in -1..1\nN' = r*N")
PAIR = dslpop.loads("species S = 100, I = 50\nparam r = 0.3\nlet N = S + I\nS' = r*S\nI' = r*I")
YEARS = [1990, 1992, 1993, 1997]
COUNTS = [100 * math.exp(0.1 * (year - 1990)) for year in YEARS]


def table(heading, *rows):
    lines = (
        row.format(t=t, n=n, half=n / 2, k=k + 1)
        for k, (t, n) in enumerate(zip(YEARS, COUNTS, strict=True))
        for row in rows
    )
    return "\n".join([heading, *lines])


def fitted(text, folder, model=GROWTH, **options):
    (folder / "d.csv").write_text(text)
    return dslpop.fit(model, folder / "d.csv", ["r"], search=False, **options)


ACROSS = ",".join(map(str, COUNTS))
READ = {
    "an ID": (table("ID,Survey year,N", "{k},{t},{n}"), 4),
    "effort": (table("time_searched,year,N", "{k},{t},{n}"), 4),
    "days of effort": (table("year,days,N", "{t},7,{n}").replace("1992,7", "1992,3"), 4),
    "long, with sample sizes": (table("year,species,mean,se,n", "{t},N,{n},1,5", "{t},P,3,1,5"), 4),
    "an error": (table("year,N (SE),N (birds)", "{t},{k},{n}"), 4),
    "replicates": (table("year,N_1,N_2,N_SE", "{t},{n},{n},{k}"), 8),
    "bare replicates": (table("year,rep1,rep2", "{t},{n},{n}"), 8),
    "pandas' replicates": (table("year,N,N.1", "{t},{n},{n}"), 8),
    "years across": (f"species,1990,1992,1993,1997\nM,1,2,3,4\nN,{ACROSS}", 4),
    "years across, from R": (f"site,species,X1990,X1992,X1993,X1997\na,N,{ACROSS}", 4),
    "years in the names": (f"site,N_1990,N_1992,N_1993,N_1997\na,{ACROSS}", 4),
    "on its side": (f"year,1990,1992,1993,1997\nN,{ACROSS}", 4),
}


@pytest.mark.parametrize("name", READ)
def test_one_sensible_reading(name, tmp_path):
    found = fitted(READ[name][0], tmp_path)
    assert (found.estimates["r"], found.data.count, found.data.missing) == (pytest.approx(0.1), READ[name][1], 0)


def test_a_row_for_each_name_where_the_counts_are_headed_like_a_let(tmp_path):
    found = fitted(table("year,class,n,se", "{t},S,{n},1", "{t},I,{half},2", "{t},other,7,3"), tmp_path, PAIR)
    assert (found.estimates["r"], set(found.data.columns)) == (pytest.approx(0.1), {"S", "I"})
    assert "`other`" in " ".join(found.notes)


@pytest.mark.parametrize(
    "text, question, answer",
    [
        (table("year,mean,sd,n", "{t},{n},{k},{k}"), "sample size", {"columns": {"N": "mean"}}),
        (table("year,N density,N (SE)", "{t},{n},{k}"), "--map", {"columns": {"N": "N density"}}),
        (table("when,depth,N", "{t},{k},{n}"), "`when` or `depth`", {"time_column": "when"}),
        (table("year,taxon,a,b", "{t},N,{n},3"), "--value-column", {"value_column": "a"}),
        (table("year,N_5,N_50,N_95", "{t},1,{n},900"), "--map", {"columns": {"N": "N_50"}}),
        (table("year,x,y", "{t},{n},{n}"), "--map", {"columns": {"N": "x,y"}}),
        ("date,N\n01/02/2024,100\n02/02/2024,110.517092", "--dates", {"dates": "day-first"}),
    ],
)
def test_a_question_and_its_answer(text, question, answer, tmp_path):
    with pytest.raises(dslpop.SpecError, match=question):
        fitted(text, tmp_path)
    assert fitted(text, tmp_path, **answer).estimates["r"] == pytest.approx(0.1)


@pytest.mark.parametrize("code", [-999, -9, -1])
def test_a_code_for_a_missing_count_is_a_question_in_json_too(code, tmp_path):
    (tmp_path / "d.csv").write_text(table("year,p", "{t},{n}") + f"\n1999,{code}")
    result = CliRunner().invoke(commands, ["fit", "verhulst", str(tmp_path / "d.csv"), "--free", "p", "--json"])
    assert result.exit_code == 2 and "write NA" in result.stderr
    assert f"row 6, column `p`: {code} looks like a code" in json.loads(result.stdout)["error"]


def test_sites_are_not_pooled_in_silence(tmp_path):
    assert "--by where" in fitted(table("where,year,N", "a,{t},{n}", "b,{t},{half}"), tmp_path).notes[0]


def test_workbooks(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")

    def book(**sheets):
        made = openpyxl.Workbook()
        for title, counts in sheets.items():
            sheet = made.create_sheet(title)
            sheet.sheet_state = "hidden" if title == "draft" else "visible"
            for row in [("year", "N"), *zip(YEARS, counts, strict=True)]:
                sheet.append(row)
        made.save(tmp_path / "d.xlsx")
        return tmp_path / "d.xlsx"

    def rate(path, **options):
        return dslpop.fit(GROWTH, path, ["r"], search=False, **options).estimates["r"]

    assert rate(book(draft=[100] * 4, Summary=[100] * 4, counts=COUNTS)) == pytest.approx(0.1)
    spec = 'var w = 0\nw\' = interpolate("d.xlsx", "N")'
    assert dslpop.loads(spec, folder=tmp_path).rhs(1992, [0]) == pytest.approx([COUNTS[1]])
    with pytest.raises(dslpop.SpecError, match=r"(?s)`north` or `south`.*--sheet"):
        rate(book(north=[100] * 4, south=COUNTS))
    assert rate(tmp_path / "d.xlsx", sheet="South") == pytest.approx(0.1)
    with pytest.raises(dslpop.SpecError, match=r"row 3, column `N`: `=B2\*2` is a formula without a stored value"):
        rate(book(counts=[100, "=B2*2", 3, 4]))
