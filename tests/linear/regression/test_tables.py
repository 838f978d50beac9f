"""Every line of a table is accounted for, and a fit of it is the one that statsmodels gives."""

import csv
import io
import random
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import statsmodels.formula.api as smf
from inputs import ENCODINGS, case, samples_in

from sepleq_actors import (
    InputError,
    Scenario,
    Share,
    load_result,
    save_result,
    simulate_blocking,
)


def solution(built):
    return np.linalg.solve(built.problem.A.sum(axis=0), built.problem.b.sum(axis=0))


@pytest.mark.parametrize(
    ("name", "refusal", "keys", "expected", "note"),
    [
        ("dot-thousands", "line 4, column y: .*decimal", {"decimal": ","}, [100, 10], ""),
        ("dot-thousands", "may be 1300", {"thousands": "."}, [100, 10], ""),
        (
            "open-quote",
            "line 4: .*up to 7.*quotes = false",
            {"quotes": False},
            [-2.6, 4.45714],
            "'note'",
        ),
        ("commented-row", "", {}, [1, 2], "1 line is skipped"),
        ("commented-row", "", {"keep": "#b"}, [13.6, 2], ""),
        ("totals-blocks", "line 6.*skip", {"skip": "Total"}, [1, 2], "listed in skip"),
        ("totals-other-column", "line 4.*keep", {"skip": ["subtotal"]}, [1, 2], "2 lines are"),
        ("totals-other-column", "summary", {"keep": ["Subtotal"]}, [0.8125, 2.15625], "'label'"),
        ("sentinel", "", {}, [-267.2667, 30.74286], "has -999"),
        ("sentinel", "", {"missing_codes": [-999]}, [1, 2], "1 row has a missing"),
        ("site-na", "line 4.*keep", {"keep": ["NA"]}, [-4, 4.42857], ""),
        ("site-na", "missing_codes", {"missing_codes": ["NA"]}, [-2.5, 4.5], "2 rows have"),
        ("row-numbers", "", {"columns": ["x"]}, [1.064865, 1.97973], ""),
        ("row-numbers", "", {}, [1.092239, -0.0259701, 1.995522], "'X' may only number"),
        ("bool-column", "", {}, [1, 2, 3], ""),
        ("empty-remarks", "", {}, [1, 2], "'remarks' is not used"),
        (
            "na-spellings",
            "'#DIV/0!'.*missing_codes",
            {"missing_codes": ["#DIV/0!", "-", "n.d."]},
            [1, 2],
            "3 rows",
        ),
        ("leading-zeros", "", {}, [1, 2], ""),
    ],
)
def test_tables_that_are_easy_to_misread(name, refusal, keys, expected, note):
    if refusal:
        with pytest.raises(InputError, match=refusal):
            case(name)
    built = case(name, {f"problem.{key}": value for key, value in keys.items()})
    np.testing.assert_allclose(solution(built), expected, rtol=1e-5)
    assert note in " ".join(built.files.notes) if note else not built.files.notes


def test_the_other_cases():
    for name, keys, words in (
        ("ditto", {}, "line 3: a quote"),
        ("ditto", {"problem.quotes": False}, "line 3.*ditto"),
        ("both-triangles", {}, "line 5: mirrors line 4"),
    ):
        with pytest.raises(InputError, match=words):
            case(name, keys)
    assert set(case("link-attributes").faults.drop) == {0.4}
    assert set(case("latency-ms").faults.latency) == {0.02}
    assert (
        "shorter than the step"
        in simulate_blocking(case("short-latency", {"run.max_steps": 1})).warnings[0]
    )
    zeros = case("leading-zeros", {"graph.edges": [[1, 2], [2, 3], [3, 1]]})
    assert (zeros.names, zeros.roster.position(2)) == (("01", "02", "03"), 1)


@pytest.fixture
def fit(tmp_path):
    def fit(text, name="m.csv", **keys):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return Scenario({"file": tmp_path / name, "intercept": True, **keys}, "ring")

    return fit


BODY = "a,1,3\na,2,5\nb,3,7\nb,5,11\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("agent\tx\ty\na\t1\t1,234\nb\t2\t5\n", "may be 1234 or 1.234"),
        ("agent\tx\ty\na\t20\t300\nb\t120\t1.300\n", "may be 1300"),
        ("agent;x;y\na;20;300\nb;120;1,300\n", "may be 1300"),
        (f"agent,x,y\n{BODY}Gesamt,11,26\n", "summary"),
        (f"agent,x,y\nAll sites,11,26\n{BODY}", "summary"),
        ("agent,x,y\na,1,3\na,2,5\na total,3,8\nb,3,7\n", "summary"),
        (f"agent,x,y\n{BODY}Mean,2.75,6.5\n", "summary"),
        (f"agent,x,y\n{BODY}〃,6,13\n", "ditto"),
    ],
)
def test_other_spellings_are_refused(fit, text, words):
    with pytest.raises(InputError, match=words):
        fit(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"agent,x,y\n{BODY}//b,4,70\n% b,4,70\n# it's 5\" long\n", "3 lines are skipped"),
        (f"agent,x,y\n{BODY}z,11,26\n", "line 6 holds the sums"),
        (f"agent,x,y\n{BODY}b,9999,13\n", "has 9999"),
        (f"Fuel in May\nagent,x,y\n{BODY}agent,x,y\n", "above the header.*a repeat of the header"),
        ("agent,day,x,y\na,2024-01-05,1,3\nb,05.01.2024,2,5\n", "'day' is not used"),
    ],
)
def test_other_spellings_are_told_of(fit, text, words):
    assert re.search(words, " ".join(fit(text).files.notes))


@pytest.mark.parametrize(
    "body",
    [
        BODY,
        "#1,1,3\n#1,2,5\n#2,3,7\n",
        "Total,1,3\nTotal,2,5\nShell,4,9\n",
        "a,1,3\na,48,97\nb,49,99\nb,30,61\n",
        "a,1,3\nb,1.125,3.25\n",
    ],
)
def test_a_clean_table_gets_no_warning(fit, body):
    built = fit(f"agent,x,y\n{body}")
    assert (solution(built), built.files.notes) == (pytest.approx([1, 2]), [])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_random_tables_in_random_dialects_read_back_exactly_or_are_refused(fit, seed):
    rng, read = random.Random(seed), 0
    for _ in range(50):
        delimiter, decimal = rng.choice(",;\t|"), rng.choice(".,")
        digits, thousands = (
            rng.choice([0, 1, 2, 4]),
            rng.choice(["", "", " ", ".,".replace(decimal, "")]),
        )
        values = np.round(
            [[rng.uniform(-1, 1) * 10 ** rng.randint(1, 5) for _ in range(3)] for _ in range(8)],
            digits,
        )
        rows = [["Agent", "u", "v", "Y", "note"]] + [
            [
                "ab"[k % 2],
                *(f"{v:_.{digits}f}".replace(".", decimal).replace("_", thousands) for v in row),
                rng.choice(["ok", 'a "b"', "c, d; e", "two\nlines"]),
            ]
            for k, row in enumerate(values)
        ]
        order, text = rng.sample(range(5), 5), io.StringIO()
        quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(
            [row[k] for k in order] for row in rows
        )
        try:
            built = fit(
                rng.choice(ENCODINGS[:4])(text.getvalue()), columns=["u", "v"], intercept=False
            )
        except InputError:
            continue
        np.testing.assert_allclose(
            built.problem.b[1], values[1::2, :2].T @ values[1::2, 2], rtol=1e-12
        )
        read += 1
    assert read > 35


def patients(rows=90):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "site": rng.choice(["north", "São Paulo", "west"], rows),
            "age": rng.integers(20, 80, rows).astype(float),
            "arm": rng.choice(["placebo", "high", "low"], rows),
            "smokes": rng.random(rows) < 0.4,
            "w": rng.uniform(0.5, 3, rows).round(3),
            "y": rng.normal(100, 15, rows).round(3),
        }
    )
    frame.loc[[3, rows - 9], "age"], frame.loc[11, "arm"] = -999, "n.d."
    return frame


KEYS = {
    "intercept": True,
    "categorical": ["arm"],
    "weights": "w",
    "missing": "drop",
    "missing_codes": [-999, "n.d."],
}
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "txt": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", encoding="utf-16"),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda frame, path: frame.to_parquet(path),
}


def assert_matches_statsmodels(result, frame):
    clean = frame[(frame.age > 0) & (frame.arm != "n.d.")]
    theirs = smf.wls("y ~ age + arm + smokes", clean, weights=clean.w).fit()
    names = {"intercept": "Intercept", "age": "age", "smokes": "smokes[T.True]"}
    order = [names.get(name, name.replace("[", "[T.")) for name in result.unknowns]
    assert len(order) == len(theirs.params)
    np.testing.assert_allclose(result.solution, theirs.params[order], rtol=1e-8)
    np.testing.assert_allclose(result.fit.standard_errors, theirs.bse[order], rtol=1e-10)
    assert result.fit[1:4] == (len(clean), 3, pytest.approx(np.sqrt(theirs.scale)))


@pytest.mark.parametrize("standardise", [False, True])
@pytest.mark.parametrize("form", [*WRITERS, "frame", "large"])
def test_categories_weights_and_codes_match_statsmodels(form, standardise, tmp_path):
    frame, file = patients(40_000 if form == "large" else 90), tmp_path / f"m.{form}"
    WRITERS.get(form, WRITERS["csv"])(frame, file)
    problem = {
        "file": frame if form == "frame" else file,
        "agent_column": "site",
        "standardise": standardise,
        **KEYS,
    }
    assert_matches_statsmodels(
        simulate_blocking(Scenario(problem, "ring", algorithm="flood")), frame
    )


def test_one_file_a_site_with_columns_in_any_order(tmp_path):
    frame = patients()
    for k, ((site, own), form) in enumerate(
        zip(frame.groupby("site"), ("csv", "xlsx", "parquet"), strict=True)
    ):
        WRITERS[form](own[np.roll(own.columns[1:], k)], tmp_path / f"{site}.{form}")
    result = simulate_blocking(Scenario({"file": str(tmp_path / "*.*"), **KEYS}, "ring"))
    assert result.names == ("north", "São Paulo", "west")
    assert_matches_statsmodels(result, frame)
    save_result(result, tmp_path / "out")
    assert Scenario.load(tmp_path / "out" / "scenario.toml").problem == result.scenario.problem
    assert load_result(tmp_path / "out").fit.rows == 87
    frame.drop(columns=["site", "smokes"]).to_csv(tmp_path / "x.csv", index=False)
    with pytest.raises(InputError, match=r"x\.csv: unlike .* lacks 'smokes'"):
        Scenario({"file": str(tmp_path / "*.*"), **KEYS}, "ring")


def test_a_share_reads_its_own_table_and_must_give_all_levels(tmp_path):
    frame = patients()
    frame[frame.arm != "high"].to_csv(file := tmp_path / "m.csv", index=False)
    links = {"members": ["north"], "sends_to": [], "listens_to": [], "algorithm": "flood"}

    def share(levels):
        return Share(
            "north",
            None,
            None,
            data={**KEYS, "file": file, "agent_column": "site", "categorical": levels},
            **links,
        )

    own = share({"arm": ["placebo", "low", "high"]})
    assert own.settings.unknowns == ["intercept", "age", "arm[low]", "arm[placebo]", "smokes"]
    assert own.factor.rows == len(
        frame.query("site == 'north' and arm in ('low', 'placebo') and age > 0")
    )
    for levels, words in (
        (["arm"], "give them all"),
        ({"arm": ["high", "low"]}, "'placebo' is not among"),
    ):
        with pytest.raises(InputError, match=words):
            share(levels)


def test_a_line_that_a_quote_swallows_is_noticed_in_a_large_table(fit):
    rows = [f"s{k % 3},{k}.5,{2 * k}.25,a rather long remark\n" for k in range(40_000)]
    rows[30_000], rows[30_002] = 's1,1.5,2.5,"5 inch\n', 's1,1.5,2.5,7 inch"\n'
    with pytest.raises(InputError, match="line 30002: a quote"):
        fit("".join(["agent,x,y,note\n", *rows]))


@pytest.mark.parametrize(
    ("name", "first"), [("Norris", -0.262323073774029), ("Longley", -3482258.63459582)]
)
def test_nists_files_are_read_as_published(shared, name, first):
    built = Scenario(
        {"file": shared(f"nist/{name}.dat"), "agents": 3, "intercept": True},
        "ring",
        algorithm="flood",
    )
    assert simulate_blocking(built).solution[0] == pytest.approx(first, rel=1e-9)


def test_a_workbooks_sheet_is_chosen_and_no_formula_is_evaluated(fit, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for row in (["agent", "x", "y"], ["a", 1, 3], ["b", 1.125, 3.25], ["b", 3, "=2*B4+1"]):
        (book["data"] if "data" in book else book.create_sheet("data")).append(row)
    book.save(content := io.BytesIO())
    for keys, words in (
        ({}, "set sheet"),
        ({"sheet": "dta"}, "did you mean 'data'"),
        ({"sheet": 1}, "line 4, column y: .*no saved value"),
    ):
        with pytest.raises(InputError, match=words):
            fit(content.getvalue(), "m.xlsx", **keys)
    assert solution(
        fit(content.getvalue(), "m.xlsx", sheet="data", skip="line 4")
    ) == pytest.approx([1, 2])


def test_files_that_would_expand_past_the_limit_are_refused(fit):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(sparse := io.BytesIO())
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(129 << 20))
    zeros = pa.table(
        {name: pa.nulls(5_000_000, pa.int8()) for name in "abcdefghijklmnopqrstuvwxyzABCD"}
    )
    pq.write_table(zeros, long := io.BytesIO())
    for content, name in ((sparse, "m.xlsx"), (packed, "m.xlsx"), (long, "m.parquet")):
        with pytest.raises(InputError, match="past the limit"):
            fit(content.getvalue(), name, agents=2)


@pytest.mark.parametrize(
    "reply",
    [
        "Antwort von 10.0.0.1: Bytes=32 Zeit=20ms TTL=57",
        "Réponse de 10.0.0.1 : octets=32 temps=20 ms TTL=57",
        "Ответ от 10.0.0.1: число байт=32 время=20мс TTL=57",
        "来自 10.0.0.1 的回复: 字节=32 时间=20ms TTL=57",
        "Antwort von ::1: Zeit=20ms",
        "64 Bytes von h: icmp_seq=1 ttl=57 Zeit=20,0 ms",
    ],
)
def test_ping_in_other_languages_is_read_whole_or_refused(reply, tmp_path):
    summary = "    Minimum = 1ms, Maximum = 90ms, Mittelwert = 50ms\n"
    (file := tmp_path / "ping.txt").write_text(f"{reply}\n{reply}\n{summary}", encoding="utf-8")
    assert samples_in(file).faults.latency_models[0][1].values.tolist() == [0.01, 0.01]
    file.write_text(f"{reply}\nx: icmp_seq=2 ttl=57 time=2 s\n", encoding="utf-8")
    with pytest.raises(InputError, match="line 2"):
        samples_in(file)


def test_levels_that_may_be_one_are_refused_unless_listed(fit):
    text = "agent,arm,y\na,drug,1\na,Drug,2\nb,none,3\n"
    with pytest.raises(InputError, match="'Drug' and 'drug' may be one level"):
        fit(text, categorical=["arm"])
    assert solution(fit(text, categorical={"arm": ["none", "drug", "Drug"]})) == pytest.approx(
        [2, -1, 1]
    )


def test_a_large_table_is_read_alike_without_pyarrow(fit, monkeypatch):
    text = (
        patients(40_000).assign(age=lambda frame: frame.age.mask(frame.age < 0)).to_csv(index=False)
    )
    fast = fit(text, agent_column="site", **KEYS).problem
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.setattr("sepleq_actors.readers.files.Files.decoded", None)
    assert fit(text, agent_column="site", **KEYS).problem == fast
