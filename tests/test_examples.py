"""The scenario scripts and the docs' examples, run as a user would."""

import re
import runpy
import shlex
import shutil
import socket
import subprocess
import sys
import time
import zipfile

import httpx
import numpy as np
import pytest
from support import FOUR_AGENTS, ROOT, sepleq

from sepleq_actors import Scenario
from sepleq_actors.base import limits
from sepleq_actors.base.section import Section
from sepleq_actors.scenario import settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def script(tmp_path, monkeypatch, capsys):
    """Gives the exit status and the output. It runs in this process, to spare start-ups."""

    def run(name, *arguments):
        monkeypatch.syspath_prepend(ROOT / "scenarios")
        monkeypatch.setattr(sys, "argv", [name, "--out", str(tmp_path), *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            runpy.run_path(str(ROOT / "scenarios" / f"{name}.py"))
        return ended.value.code, capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("name", "data", "expected"),
    [
        ("wrong_and_right", None, r"law +biased.*\nrobust +converged"),
        ("paper_figure", None, "holds: G2 converges more slowly"),
        ("delay_study", None, r"gdac, 1 late +biased .* error 5.0e-01"),
        ("own_algorithm", None, "projection +converged"),
        ("nats_processes", None, "after a crash +converged"),
        ("nist_regression", None, "robust +converged"),
        ("nist_regression", "nist/Norris.dat", r"B0 = -0.262323\d* .*\nB1 = 1.002116"),
        ("sensor_fusion", None, r"robust +converged.*\ndist +biased"),
        ("sensor_fusion", "grenoble/grenoble_ch11.k7", r"robust +converged.*\ndist +biased"),
        ("power_flow", None, "elementwise +converged"),
        ("power_flow", "grid/pglib_opf_case14_ieee.m", r'"elementwise" is the better.*\n\w+ +conv'),
        ("wide_area", None, "robust +converged"),
        ("wide_area", "rtt/SeattleData_1", "robust +converged"),
    ],
)
def test_scripts(script, shared, tmp_path, name, data, expected):
    status, output = script(name, *([shared(data)] if data else []))
    assert status == 0
    assert re.search(expected, output)
    assert (tmp_path / f"{name}.png").exists()


@pytest.mark.parametrize("name", ["nist_regression", "power_flow", "sensor_fusion", "wide_area"])
def test_scripts_refuse_the_wrong_file(script, name):
    assert script(name, FOUR_AGENTS)[0] == 2


@pytest.mark.parametrize(
    "file", sorted((ROOT / "scenarios").glob("*.toml")), ids=lambda file: file.name
)
def test_scenario_files_converge(file):
    assert sepleq("run", file, "--set", "run.engine=compiled").exit_code == 0


def test_the_fastapi_service_takes_measurements_and_serves_its_estimate():
    def settles_at(expected):
        for _ in range(600):
            if (answer := client.get("/estimate").json())["settled"]:
                return np.allclose(answer["estimate"], expected, atol=1e-6)
            time.sleep(0.1)
        return False

    with socket.create_server(("127.0.0.1", 0)) as listener:
        url, number = f"http://127.0.0.1:{listener.getsockname()[1]}", listener.fileno()
        command = [sys.executable, "-m", "uvicorn", "fastapi_service:app", "--fd", str(number)]
        service = subprocess.Popen(command, cwd=ROOT / "scenarios", pass_fds=[number])
    try:
        with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
            assert settles_at([1, -2])
            assert client.post("/measurements", json={"regressors": [1], "y": 1}).status_code == 422
            assert client.post("/measurements", json={"regressors": [1, 0], "y": 8}).is_success
            assert settles_at([2, -2])
    finally:
        service.terminate()
        service.wait(30)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.fixture
def in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "scenarios", tmp_path / "scenarios")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_print_what_they_say(page, in_a_clone, nats_server, monkeypatch, capsys):
    monkeypatch.setenv("NATS_URL", nats_server().url)
    code = "\n".join(blocks(page, "python"))
    exec(compile(code, page.name, "exec"), {"__name__": "__main__"})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "console")], ids=lambda p: p.name)
def test_commands_print_what_they_say(page, in_a_clone):
    """Digits aside, which differ between machines."""
    for block in blocks(page, "console"):
        for command, shown in re.findall(r"^\$ sepleq (.*)\n((?:[^$].*\n|\n)*)", block, re.M):
            ran = sepleq(*shlex.split(command))
            assert ran.exit_code < 2
            printed, shown = (re.sub(r"[-\d.,e+ ]+", " ", text) for text in (ran.stdout, shown))
            assert all(line in printed for line in shown.splitlines() if line.strip() != "…")


def test_toml_examples_load(tmp_path):
    examples = [block for page in PAGES for block in blocks(page, "toml")]
    for example in examples:
        whole = "[problem]" in example
        (tmp_path / "s.toml").write_text(
            example if whole else f'problem.kind = "random"\ngraph.kind = "g1"\n{example}'
        )
        assert Scenario.load(tmp_path / "s.toml").names
    assert examples


def test_the_docs_list_every_key_and_limit():
    reference, files = ((ROOT / "docs" / name).read_text() for name in ("scenario.md", "files.md"))
    sections = [
        s for s in vars(settings).values() if isinstance(s, type) and issubclass(s, Section)
    ]
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`(.*?)`", reference))))
    assert {key for section in sections for key in section.model_fields} <= words
    for limit in vars(limits).values():
        if isinstance(limit, limits.Limit):
            assert f"| {limit.what} | {limit.most:,} |" in files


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
