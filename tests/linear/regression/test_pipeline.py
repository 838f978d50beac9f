"""One table gives one fit and one set of warnings, whatever holds it."""

import datetime
import io
import random
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.api as sm
from inputs import trial
from support import ROOT

from sepleq_actors import InputError, Problem, Scenario, check, save_result, simulate_blocking
from sepleq_actors.readers import bulk

CLEAN = [87.89657, 0.6416138, -2.066425]


def outcome(build):
    try:
        problem = (built := build()).problem
    except InputError as error:
        return None, str(error)
    return np.linalg.lstsq(problem.A.sum(axis=0), problem.b.sum(axis=0), rcond=None)[0], " ".join(
        built.files.notes
    )


@pytest.mark.parametrize(
    ("name", "expected", "words"),
    [
        ("parquet-skip-number", [93.16626, 0.5633038, -2.162411], "20 lines are skipped"),
        ("parquet-float32-code", [88.29432, 0.6339991, -2.047489], "1 row has"),
        ("parquet-duration-units", [86.28148, 0.6592603, -2.246723e-05], "in seconds"),
        ("parquet-partition-folder", CLEAN, "^$"),
        ("sites-folder-each", CLEAN, "^$"),
        ("sites-target-units", None, r"y \(kPa\).*y \(mmHg\)"),
        ("csv-codes-98-99", ..., "lines 3 and 9 decide the fit: without them, dose is -1.95"),
        ("csv-codes-per-column", [91.76930, 0.5395703, -1.876210], "1 row has"),
        ("csv-level-na-listed", [87.01798, 0.6671769, -1.928069, -2.890067, -0.806316], "^$"),
        ("csv-record-id", ..., "'record_id' may only number"),
        ("csv-frequency-weights", ..., 'counts = "n"'),
        ("xlsx-text-thousands-point", None, "may be 1250"),
        ("xlsx-percent-mixed", ..., "formatted as percent"),
        ("xlsx-filtered-rows", ..., "lines 4 and 11 are hidden"),
        ("xlsx-formula-uncached", None, "Open the workbook"),
        ("xlsx-error-cell", None, "line 5, column dose: '#DIV/0!'"),
        ("xlsx-merged-site", CLEAN, "^$"),
        ("xlsx-two-row-header", CLEAN, "^$"),
        ("xlsx-hidden-sheet", CLEAN, "^$"),
        ("xlsx-sheet-a-site", CLEAN, "^$"),
        ("xlsx-percent-heading", CLEAN, "^$"),
    ],
)
def test_the_shared_cases(name, expected, words, tmp_path):
    file = ROOT / "tests" / "cases" / name / "scenario.toml"
    x, said = outcome(lambda: Scenario.load(file))
    assert re.search(words, said)
    assert (x is None) == (expected is None)
    if isinstance(expected, list):
        np.testing.assert_allclose(x, expected, rtol=1e-6)
        save_result(result := simulate_blocking(Scenario.load(file)), tmp_path, formats=())
        assert Scenario.load(tmp_path / "scenario.toml").problem == result.scenario.problem


KEYS = {"agent_column": "site", "intercept": True}


def random_table_and_keys(rng):
    frame = trial(rng.randrange(100)).astype({"age": float})
    frame["wave"] = [rng.choice([2019, 2020, 2021]) for _ in frame.index]
    frame["arm"] = [rng.choice(["pill", "none", "N/A"]) for _ in frame.index]
    frame["n"] = [rng.randint(0, 9) for _ in frame.index]
    for column, value in rng.sample(
        [
            ("age", np.nan),
            ("dose", -999.9),
            ("dose", 99),
            ("age", 99),
            ("site", "Total"),
            ("y", 1e5),
            ("site", None),
        ],
        rng.randint(0, 2),
    ):
        frame.loc[rng.randrange(len(frame)), column] = value
    if rng.random() < 0.3:
        frame.loc[frame.site == "south", "age"] *= 12
    options = {
        "columns": [["age", "dose"], ["Dose"], ["dose", "dse"]],
        "skip": [[2020], ["PILL", "nowhere"], ["Total"], ["2021.0"]],
        "keep": [["Total"], [99, "age"], ["nothing"]],
        "missing": ["drop"] * 3,
        "missing_codes": [[-999.9], [99, "NA"], {"dose": [99, -999.9]}],
        "categorical": [["wave"], ["arm"], {"arm": ["pill", "none", "N/A"]}, ["site"]],
        rng.choice(["weights", "counts"]): ["n"],
    }
    chosen = {key: rng.choice(values) for key, values in options.items() if rng.random() < 0.5}
    return frame, KEYS | chosen


@pytest.mark.parametrize("seed", range(4))
def test_every_source_gives_the_same_fit_and_words(seed, tmp_path, monkeypatch):
    def through(source):
        x, said = outcome(lambda: Scenario({"file": source, **keys}, "complete"))
        # Each source has its own name, and counts its rows in its own way.
        said = said.lower().replace("line", "row")
        return x, re.sub(r"\S+/t\.\w+: |problem: |rows? \d+((, | and )\d+)*", "", said)

    rng, fitted = random.Random(seed), 0
    for _ in range(20):
        frame, keys = random_table_and_keys(rng)
        frame.to_csv(tmp_path / "t.csv", index=False)
        frame.to_excel(tmp_path / "t.xlsx", index=False)
        frame.to_parquet(tmp_path / "t.parquet")
        x, said = through(tmp_path / "t.csv")
        others = [
            through(source) for source in (tmp_path / "t.xlsx", tmp_path / "t.parquet", frame)
        ]
        with monkeypatch.context() as patch:
            patch.setattr(bulk, "_LEAST_BYTES", 100)
            patch.setattr(bulk, "_HEAD_LINES", 8)
            others.append(through(tmp_path / "t.csv"))
        for other_x, other_said in others:
            assert other_said == said
            assert x is other_x is None or other_x == pytest.approx(x, rel=1e-9)
        fitted += x is not None
    assert fitted > 5


@pytest.fixture
def fit(tmp_path):
    def fit(frame, name="t.csv", tail="", **keys):
        (tmp_path / name).write_text(frame.to_csv(index=False) + tail)
        return outcome(lambda: Scenario({"file": tmp_path / name, **KEYS, **keys}, "ring"))

    return fit


def test_a_large_csv_may_skip_numbers_and_end_in_bare_commas(fit):
    frame = trial(rows=60_000).assign(wave=lambda f: 2019 + f.index % 3)
    x, said = fit(frame, tail=",,,,\n" * 3, skip=[2020], columns=["age", "dose"])
    rest = frame[frame.wave != 2020]
    assert x == pytest.approx(
        sm.OLS(rest.y, sm.add_constant(rest[["age", "dose"]])).fit().params.values
    )
    assert "20,000 lines are skipped" in said
    assert "line 60002, column age" in fit(frame, tail="NA,NA,NA,NA,NA\n")[1]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (["Total", 1_650, 150, 3_400, ""], "summary row"),
        (["", "years", "mg", "mmHg", ""], r'row of units.*skip = \["line 2"\]'),
        (["east", 50, "<0.5", 110, "a"], "detection limit"),
        (["east", 50, "< LOD", 110, "a"], "detection limit"),
    ],
)
def test_a_refusal_names_the_true_cause(fit, row, words):
    frame = trial().assign(arm=["a", "b"] * 15).astype(object)
    frame.loc[0] = row
    x, said = fit(frame, categorical=["arm"])
    assert x is None
    assert re.search(words, said)
    assert fit(frame, categorical=["arm"], skip=["line 2"])[0] is not None


def test_an_entry_that_matches_nothing_gets_a_warning(fit):
    said = fit(trial(), skip=["Totl"], keep=["line 99", "age"], missing_codes={"age": [-1]})[1]
    assert re.findall(r'In (\S+), "(.*?)" matches nothing', said) == [
        ("skip", "Totl"),
        ("keep", "line 99"),
        ("missing_codes.age", "-1"),
    ]
    assert "did you mean 'dose'" in fit(trial(), missing_codes={"dse": [9]})[1]


def test_counts_stand_for_repeated_rows():
    frame = trial().assign(n=np.arange(30) % 7)
    result = simulate_blocking(Scenario({"file": frame, "counts": "n", **KEYS}, "ring"))
    repeated = frame.loc[frame.index.repeat(frame.n)]
    theirs = sm.OLS(repeated.y, sm.add_constant(repeated[["age", "dose"]])).fit()
    np.testing.assert_allclose(result.fit.standard_errors, theirs.bse, rtol=1e-9)
    assert result.fit.rows == len(repeated)
    with pytest.raises(InputError, match=r"row 0, column dose: .* is no count"):
        Problem.from_frame(trial(), counts="dose", **KEYS)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("spoilt", [{"dose": [98, 99]}, {"y": [-1, 0]}, {"age": [1e9, 2e9, -999]}])
def test_deciding_rows_are_named_with_the_fit_that_is_left(spoilt, weighted):
    frame = trial().astype({"age": float}).assign(w=1 + weighted * np.arange(30) / 30)
    ((column, values),) = spoilt.items()
    rows = [4, 17, 25][: len(values)]
    frame.loc[rows, column] = values
    (note,) = [n for n in Problem.from_frame(frame, weights="w", **KEYS).notes if "decide" in n]
    named, unknown, value = re.match(r"Rows (.*) decide.* them, (\w+) is (\S+) and", note).groups()
    rest = frame.drop(rows).assign(intercept=1)
    theirs = sm.WLS(rest.y, rest[["intercept", "age", "dose"]], rest.w).fit()
    assert [*map(int, re.findall(r"\d+", named))] == rows
    assert float(value) == pytest.approx(theirs.params[unknown], rel=0.01)
    for keep in ([f"row {row}" for row in rows], values):
        assert "decide" not in str(Problem.from_frame(frame, weights="w", keep=keep, **KEYS).notes)


def test_no_row_is_blamed_for_fixing_a_coefficient_or_for_an_exact_fit():
    frame = trial().assign(arm=["rare"] + ["usual"] * 29)
    frame.loc[0, "y"] = 150
    assert not Problem.from_frame(frame, categorical=["arm"], **KEYS).notes
    exact = trial().assign(y=lambda f: 3 * f.age - f.dose, twin=lambda f: 2 * f.age)
    assert not Problem.from_frame(exact, **KEYS).notes


@pytest.mark.parametrize(
    ("column", "factor", "words"), [("age", 12, "1[0-4]"), ("y", 1 / 7.5, "0.1")]
)
def test_a_site_on_another_scale_is_named(column, factor, words):
    frame = trial().astype({"age": float})
    frame.loc[frame.site == "south", column] *= factor
    problem = Problem.from_measurements(frame.site, frame[["age", "dose"]], frame.y, intercept=True)
    scenario = Scenario(problem, "ring", algorithm="flood")
    for said in (simulate_blocking(scenario).warnings, check(scenario)["advice"]):
        assert re.search(f"{column} at south is about {words}", " ".join(said))
    assert "elsewhere" not in str(Problem.from_frame(frame, keep=[column], **KEYS).notes)


def test_the_penguins_islands_get_no_warning_of_scale(shared):
    frame = pd.read_csv(shared("penguins/penguins.csv"))
    problem = Problem.from_frame(
        frame, agent_column="island", target="body_mass_g", missing="drop", intercept=True
    )
    assert not re.search("elsewhere|decide", str(problem.notes))


def workbook(change=None, patch=None):
    book = openpyxl.Workbook()
    frame = trial()
    for row in [list(frame), *frame.values.tolist()]:
        book.active.append(row)
    if change:
        change(book.active)
    book.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(patched := io.BytesIO(), "w") as new:
        for name in old.namelist():
            part = old.read(name)
            new.writestr(name, re.sub(*patch, part) if patch else part)
    return patched.getvalue()


def formulas(sheet):
    for line in range(2, 32):
        sheet[f"C{line}"] = f"=B{line}/10"


def one_formula(sheet):
    sheet["C5"] = "=1/0"


def hidden_column(sheet):
    sheet.column_dimensions["B"].hidden = True


def titled_and_merged(sheet):
    sheet.insert_rows(1)
    sheet["A1"] = "The trial"
    sheet.merge_cells("A1:D1")
    sheet.merge_cells("A3:A12")


@pytest.mark.parametrize(
    ("change", "patch", "is_fitted", "words"),
    [
        (formulas, (rb"</f><v ?(/|></v)>", b"</f><v>0</v>"), False, "placeholder"),
        (one_formula, (rb"</f><v ?(/|></v)>", b"</f><v>0</v>"), True, "may be a placeholder"),
        (one_formula, (rb"</f><v ?(/|></v)>", b"</f><v>2.5</v>"), True, "^$"),
        (
            one_formula,
            (rb"><f>1/0</f><v ?(/|></v)>", b' t="e"><f>1/0</f><v>#DIV/0!</v>'),
            False,
            "#DIV/0!",
        ),
        (
            one_formula,
            (rb"><f>1/0</f><v ?(/|></v)>", b' t="str"><f>""</f><v></v>'),
            False,
            "is empty",
        ),
        (hidden_column, None, True, "'age' is hidden"),
        (
            titled_and_merged,
            None,
            True,
            r"^\S+: 1 line is skipped, being above the header \(line 1\).$",
        ),
        (titled_and_merged, (b"A3:A12", b"A3:XFD1048576"), False, "past the limit"),
    ],
)
def test_workbooks_as_people_keep_them(change, patch, is_fitted, words, tmp_path):
    (file := tmp_path / "t.xlsx").write_bytes(workbook(change, patch))
    x, said = outcome(lambda: Scenario({"file": file, **KEYS}, "ring"))
    assert re.search(words, said)
    assert (x is not None) == is_fitted


def test_sites_are_named_by_sheets_folders_and_partitions(tmp_path):
    frame = trial().assign(year=[2019, 2020] * 15)
    frame.to_parquet(tmp_path / "parts", partition_cols=["year", "site"])
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        for site, own in frame.drop(columns=["year"]).groupby("site"):
            own.drop(columns="site").to_excel(book, sheet_name=site, index=False)
            (folder := tmp_path / "in" / f"site={site}" / "raw").mkdir(parents=True)
            own.drop(columns="site").to_csv(folder / "export.csv", index=False)
    theirs = sm.OLS(frame.y, sm.add_constant(frame[["age", "dose"]])).fit().params.values
    for keys in (
        {"file": tmp_path / "t.xlsx", "sheet": ["north", 0, "SOUTH"]},
        {"file": tmp_path / "in/*/raw/export.csv"},
        {"file": tmp_path / "parts"},
    ):
        result = simulate_blocking(Scenario({"intercept": True, **keys}, "ring", algorithm="flood"))
        assert (result.names, result.warnings) == (("east", "north", "south"), ())
        assert result.solution == pytest.approx(theirs)
        save_result(result, tmp_path / "out", overwrite=True, formats=())
        again = Scenario.load(tmp_path / "out" / "scenario.toml", {"problem.categorical": ["site"]})
        assert again.problem.unknowns[-2:] == ("site[north]", "site[south]")


def test_what_released_programs_passed_from_python_still_works():
    frame = trial().assign(
        day=datetime.datetime(2020, 1, 1), wait=pd.Timedelta("1h"), tags=[[1]] * 30
    )
    assert Problem.from_frame(frame, **KEYS).unknowns == ("intercept", "age", "dose")
    numbered = pd.DataFrame(trial().values[:, 1:].astype(float))
    assert Problem.from_frame(numbered, target=2, agents=2, unknowns=["u", "v"]).unknowns == (
        "u",
        "v",
    )
    named = Problem.from_measurements(
        np.array([0.0, 1, 1]), [[1, 2], [2, 1], [3, 5]], [1, 2, 4], unknowns=["y", "agent"]
    )
    assert named.names == ("0.0", "1.0")
