"""The scenario scripts and the docs' examples, run as a user would."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from servers import free_addresses
from support import FOUR_AGENTS, ROOT, sepleq, strict_json

import sepleq_actors
from sepleq_actors import Scenario
from sepleq_actors.base import limits
from sepleq_actors.base.section import Section
from sepleq_actors.scenario import settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture
def script(tmp_path, monkeypatch, capsys):
    """Gives the exit status and the output. It runs in this process, to spare start-ups."""

    def run(name, *arguments):
        monkeypatch.syspath_prepend(ROOT / "scenarios")
        monkeypatch.setattr(sys, "argv", [name, "--out", str(tmp_path), *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            runpy.run_path(str(ROOT / "scenarios" / f"{name}.py"), run_name="__main__")
        return ended.value.code, capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("name", "data", "expected"),
    [
        ("wrong_and_right", None, r"law +biased.*\nrobust +converged"),
        ("paper_figure", None, "holds: G2 converges more slowly"),
        ("delay_study", None, r"gdac, 1 late +biased .* error 5.0e-01"),
        ("own_algorithm", None, "projection +converged"),
        (
            "event_triggered",
            None,
            r"event-triggered +converged .* \d{3} messages.*\n.* 1,\d+ messages",
        ),
        (
            "choco_gossip",
            None,
            r"exact gossip +converged .* 9,\d+,\d+ bits.*\nCHOCO.* converged .* [1-7],\d+,\d+ bits",
        ),
        ("pairwise_gossip", None, "complete +converged"),
        ("one_liar", None, r"plain averaging +biased +at 100.*\ntrimmed mean +converged +at 20"),
        ("logistic_regression", None, r"plain +(biased|max).*\nrunning totals +converged"),
        ("platoon", None, r"20ms late: the swing grows 0.96.*\n.*\n.*300ms .* 1.09"),
        ("rendezvous", None, r"range 0.45 +converged.*\nrange 0.25 +finished"),
        ("target_tracking", None, r"gdac .* 0.[3-9]\d m.*\nrobust .* 0.0\d m"),
        ("kalman", None, r"pooled +mean squared error 0.16"),
        ("stability_map", None, r"7[34]\d of 740 cells"),
        ("critical_loss", None, r"is zero: .* exactly 0.57\n.*holds the last: .* exactly 0.68"),
        ("reactor", None, r"perfect network: 0% lost.*\nthe measured one: [1-9]\d*% lost"),
        ("formation", None, "formation +converged"),
        ("compare_laws", None, r"(?s)30% loss.*push_pull +(biased|div|max).*asy_sonata +conv"),
        ("steering", None, r"3 → 2 lost.*\n(.*\n)*The replay is the same"),
        ("nist_regression", None, "krylov +converged"),
        ("nist_regression", "nist/Norris.dat", r"B0 = -0.262323\d* .*\nB1 = 1.002116"),
        ("sensor_fusion", None, r"robust +converged.*\ndist +biased"),
        ("sensor_fusion", "grenoble/grenoble_ch11.k7", r"robust +converged.*\ndist +biased"),
        ("power_flow", None, "krylov +converged"),
        ("power_flow", "grid/pglib_opf_case14_ieee.m", "krylov +converged"),
        ("wide_area", None, "robust +converged"),
        ("wide_area", "rtt/SeattleData_1", "robust +converged"),
    ],
)
@pytest.mark.slow
def test_scripts(script, shared, tmp_path, name, data, expected):
    status, output = script(name, *([shared(data)] if data else []))
    assert status == 0
    assert re.search(expected, output)
    assert (tmp_path / f"{name}.png").exists()


@pytest.mark.slow
def test_the_script_that_starts_processes(script, nats_server):
    status, output = script("nats_processes")
    assert status == 0
    assert re.search("after a crash +converged", output)


@pytest.mark.parametrize("name", ["nist_regression", "power_flow", "sensor_fusion", "wide_area"])
def test_scripts_refuse_the_wrong_file(script, name):
    assert script(name, FOUR_AGENTS)[0] == 2


@pytest.mark.parametrize(
    "file", sorted((ROOT / "scenarios").glob("*.toml")), ids=lambda file: file.name
)
def test_scenario_files_converge(file):
    assert sepleq("run", file, "--set", "run.engine=compiled").exit_code == 0


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


def on_free_ports(text):
    places = free_addresses(set(re.findall(r"127.0.0.1:\d+", text)))
    return re.sub(r"127.0.0.1:\d+", lambda found: places[found[0]], text)


@pytest.fixture
def in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "scenarios", tmp_path / "scenarios")
    monkeypatch.chdir(tmp_path)


def with_python(page):
    """The tutorial's margin takes half a minute."""
    return pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem == "tutorial"))


@pytest.mark.parametrize("page", [with_python(p) for p in PAGES if blocks(p, "python")])
def test_python_examples_print_what_they_say(page, in_a_clone, request, monkeypatch, capsys):
    code = "\n".join(blocks(page, "python"))
    if "NATS_URL" in code:
        monkeypatch.setenv("NATS_URL", request.getfixturevalue("nats_server")().url)
    defined = {"__name__": "__main__"}
    exec(compile(on_free_ports(code), page.name, "exec"), defined)
    for name in re.findall(r"^def (test_\w+)", code, re.M):
        defined[name]()
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)


@pytest.mark.slow
def test_the_manuals_examples_pass_a_type_checker_and_a_slip_does_not(tmp_path):
    # It is strict, by pyproject.toml, but a script's methods need no annotations. A flag would say
    # so too, and have mypy check every library anew.
    lenient = "# mypy: allow-untyped-defs, allow-untyped-calls"
    for page in PAGES:
        code = "\n".join([lenient, "from sepleq_actors import Agent", *blocks(page, "python")])
        (tmp_path / f"{page.stem}_page.py").write_text(
            code.replace("(me):", "(me: Agent) -> None:")
        )
    (tmp_path / "slips.py").write_text(
        "from sepleq_actors import Agent, Share\n"
        "def step(me: Agent) -> None:\n"
        "    me.x += me.b\n"
        "Share('a', [[1]], [1], sends_to=[], listens_to=[], membres=['a'])\n"
    )
    command = [sys.executable, "-m", "mypy"]
    ran = subprocess.run(
        [*command, *tmp_path.glob("*.py")], cwd=ROOT, capture_output=True, text=True
    )
    errors = [line for line in ran.stdout.splitlines() if ": error:" in line]
    assert len(errors) == 1, ran.stdout
    assert "membres" in errors[0]


NUMBER = r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?"


def says(printed, shown):
    """Numbers may differ by rounding between machines, and one at the tolerance by more."""
    words = (" ".join(re.sub(NUMBER, "#", line).split()) for line in (printed, shown))
    ours, theirs = (
        [float(number.replace(",", "")) for number in re.findall(NUMBER, line)]
        for line in (printed, shown)
    )
    return len(set(words)) == 1 and np.allclose(ours, theirs, rtol=0.02, atol=2e-8)


def test_a_wrong_figure_in_the_docs_would_be_noticed():
    assert says("WRONG, by 15.7%, after 5,000", "WRONG,  by 15.6%, after 5,010")
    assert not says("WRONG, by 15.7%", "WRONG, by 99.9%")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "console")], ids=lambda p: p.name)
@pytest.mark.slow
def test_commands_print_what_they_say(page, in_a_clone):
    for name, text in re.findall(r"`(\w+\.\w+)`:\n\n```\w+\n(.*?)```", page.read_text(), re.S):
        Path(name).write_text(text)
    for block in blocks(page, "console"):
        for command, shown in re.findall(r"^\$ sepleq (.*)\n((?:[^$].*\n|\n)*)", block, re.M):
            ran = sepleq(*shlex.split(command))
            assert ran.exit_code < 2, ran.stderr
            for line in set(shown.splitlines()) - {"", "…"}:
                assert any(says(own, line) for own in ran.output.splitlines()), ran.output


def test_toml_examples_load(tmp_path):
    examples = [block for page in PAGES for block in blocks(page, "toml")]
    for example in examples:
        if "file =" in example:
            continue  # A command of its page runs it, beside its data.
        whole = "[problem]" in example
        (tmp_path / "s.toml").write_text(
            example if whole else f'problem.kind = "random"\ngraph.kind = "g1"\n{example}'
        )
        assert Scenario.load(tmp_path / "s.toml").names
    assert examples


def test_the_docs_list_every_key_and_limit():
    reference, files = (
        (ROOT / "docs" / "reference" / name).read_text() for name in ("keys.md", "files.md")
    )
    sections = [
        s for s in vars(settings).values() if isinstance(s, type) and issubclass(s, Section)
    ]
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`(.*?)`", reference))))
    assert {key for section in sections for key in section.model_fields} <= words
    for limit in vars(limits).values():
        if isinstance(limit, limits.Limit):
            assert f"| {limit.what} | {limit.most:,} |" in files


def test_the_reference_has_every_exported_name_and_its_members():
    page = (ROOT / "docs" / "reference" / "names.md").read_text()
    entries = dict(re.findall(r"^\| `(?:await )?(\w+)(.*)", page, re.M))
    assert set(entries) == set(sepleq_actors.__all__)
    for name in ("LiveAgent", "Simulation", "Answer", "Health", "History", "Passage"):
        members = {key for key in vars(getattr(sepleq_actors, name)) if key[0] != "_"}
        assert members <= set(re.findall(r"\w+", entries[name]))


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_in_the_docs_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        titles = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_wheel_holds_all_that_the_command_needs(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path)
    program = (
        "import sepleq_actors as s; print(s.__file__); from sepleq_actors.cli import main; main()"
    )
    shown = subprocess.check_output(
        [sys.executable, "-c", program, "init"], cwd=tmp_path, text=True
    )
    assert shown.startswith(str(tmp_path))
    assert (tmp_path / "sepleq_actors" / "py.typed").exists()
    assert Scenario.load(tmp_path / "scenario.toml").law.name == "robust"


@pytest.mark.slow
@pytest.mark.parametrize("by_server", [False, True])
def test_three_sites_reach_a_masked_fit_as_the_manual_says(
    by_server, in_a_clone, request, monkeypatch
):
    page = ROOT / "docs" / "guides" / "sites.md"
    for name, text in re.findall(r"`(\w+\.csv)`:\n\n```csv\n(.*?)```", page.read_text(), re.S)[:3]:
        Path(name).write_text(text)
    pooled = pd.concat(map(pd.read_csv, Path().glob("*.csv")), ignore_index=True)
    assert sepleq(*shlex.split(blocks(page, "console")[0].splitlines()[0])[2:]).exit_code == 0
    by_tcp, certificates, by_nats = blocks(page, "sh")
    if by_server:
        if not shutil.which("openssl"):
            pytest.skip("openssl is not installed")
        subprocess.run(["sh", "-ec", certificates], check=True, capture_output=True)
        # What Python asks of a certificate from 3.13 on.
        subprocess.run(
            ["openssl", "verify", "-x509_strict", "-CAfile", "ca.pem", "server.pem"], check=True
        )
        Path("server.conf").write_text(blocks(page, "conf")[0])
        server = request.getfixturevalue("nats_server")("-c", "server.conf")
        monkeypatch.setenv("NATS_URL", f"tls://localhost:{server.port}")
    monkeypatch.setenv("SEPLEQ_KEY", sepleq("key").stdout)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    agents = [
        subprocess.Popen(f"{line} --duration 60s", shell=True, **pipes)
        for line in (by_nats if by_server else on_free_ports(by_tcp)).splitlines()
    ]
    for agent in agents:
        printed, remarks = agent.communicate()
        assert agent.returncode == 0, remarks
        assert blocks(page, "text")[0] in printed
    theirs = smf.ols("pressure ~ age + arm", pooled).fit().summary2().tables[1]
    ours = pd.read_csv("east-fit/fit.csv", index_col="name")
    np.testing.assert_allclose(ours, theirs.loc[["Intercept", "age", "arm[T.placebo]"]], rtol=1e-8)
    assert strict_json(Path("east-fit/fit.json").read_text())["names"] == [*ours.index]
