"""The search for faults, on built-in laws and on faults planted in small correct ones."""

import re

import numpy as np
import pytest
from pydantic import BaseModel
from support import ROOT, sepleq, strict_json

from sepleq_actors import Behaviour, Graph, Problem, Scenario, simulate_blocking, stress
from sepleq_actors.scenario.registry import built_in_laws

RING = Graph.ring(6).undirected()
RNG = np.random.default_rng(0)
FIT = Problem.from_measurements(6, RNG.normal(size=(60, 3)), RNG.normal(size=60))
TABLE = re.findall(
    r"^\| `(\w+)` ((?:\| (?:yes|\*\*no\*\*) ){9})\| (.+) \| (.+) \|$",
    (ROOT / "docs" / "explanation" / "algorithms.md").read_text(),
    re.M,
)
KINDS = (
    "loss",
    "delay",
    "reordering",
    "duplicate",
    "pause",
    "partition",
    "restart",
    "update",
    "dead_link",
)


def test_the_manuals_table_has_every_law():
    assert {law for law, *_ in TABLE} == set(built_in_laws())


def on_the_ring(law):
    problem = Problem.average(FIT.b) if law == "dac" else FIT
    run = {"engine": "actors" if law == "flood" else "compiled"}
    return Scenario(problem, RING, algorithm=law, run=run)


@pytest.mark.parametrize("law", ["gdac", "dist_known", "flood"])
def test_the_manuals_columns_of_lasting_faults(law):
    """The benchmark's part `stress` has the other rows, which take minutes."""
    cells = next(cells for name, _, *cells in TABLE if name == law)
    report = stress(on_the_ring(law), ["duplicate"], tries=1, workers=1, lasting=True)
    for kind, cell in zip(("lasting_loss", "lasting_delay"), cells, strict=True):
        if cell == "none":
            assert report.lasting[kind].startswith("not shown wrong")
        else:
            assert f"of {cell.strip('*').replace(' ', '')} " in report.findings[kind].words


@pytest.mark.parametrize(("law", "row"), [row[:2] for row in TABLE], ids=[row[0] for row in TABLE])
@pytest.mark.slow
def test_the_manuals_table_of_what_each_law_bears(law, row):
    report = stress(on_the_ring(law), KINDS, tries=5, workers=1)
    assert report.borne == [
        kind for kind, cell in zip(KINDS, row.split()[1::2], strict=True) if cell == "yes"
    ]


def test_a_failure_shrinks_to_one_lost_message_and_replays(tmp_path):
    (file := tmp_path / "s.toml").write_text(
        'problem = { kind = "random", agents = 6, size = 3 }\n'
        'graph = { kind = "ring", undirected = true }\nalgorithm.name = "gdac"\n'
        'run.engine = "compiled"'
    )
    ran = sepleq(
        "stress", file, "--faults", "loss,duplicate", "--tries", 4, "--out", tmp_path / "found"
    )
    assert ran.exit_code == 1
    percent = re.search(
        r"one message lost from \d to \d at step \d leaves it ([\d.]+)% wrong", ran.stdout
    )[1]
    assert "no failure in 4 runs" in ran.stdout
    replay = strict_json(sepleq("run", tmp_path / "found" / "loss.toml", "--json").stdout)
    assert (replay["status"], replay["messages"]["dropped"]) == ("biased", 1)
    assert 100 * replay["relative_error"] == pytest.approx(float(percent), rel=0.05)


class Word(BaseModel):
    version: tuple[int, int]
    value: float


class Mean(Behaviour):
    """On a complete graph, each agent keeps the others' newest values."""

    name = "mean"
    messages = (Word,)

    def start(self):
        self.count, self.known, self.repeats = 0, {}, 0

    def changed(self):
        self.count += 1

    def tick(self):
        for to in self.sends_to:
            self.send(to, Word(version=(self.boot, self.count), value=self.b[0]))
        self.x = np.array([self.b[0] + sum(word.value for word in self.known.values())]) / self.n

    def receive(self, sender, word):
        if sender not in self.known or word.version > self.known[sender].version:
            self.known[sender] = word


class CountsRepeats(Mean):
    def receive(self, sender, word):
        if self.known.get(sender) == word and sender in self.this_tick:
            self.known["again"] = word
        self.this_tick.add(sender)
        super().receive(sender, word)

    def tick(self):
        self.this_tick = set()
        super().tick()


class TakesOldForNew(Mean):
    """It speaks only twice: first a guess, and then its value."""

    def tick(self):
        self.repeats = min(self.repeats + 1, 3)
        for to in self.sends_to if self.repeats <= 2 else ():
            self.send(to, Word(version=(0, self.repeats), value=self.b[0] * (self.repeats - 1)))
        self.x = np.array([self.b[0] + sum(word.value for word in self.known.values())]) / self.n

    def receive(self, sender, word):
        self.known[sender] = word


class IgnoresOld(TakesOldForNew):
    receive = Mean.receive


class NeverRebuilds(Mean):
    def receive(self, sender, word):
        if self.boot == 0:
            super().receive(sender, word)


def small(law):
    return Scenario(Problem.average([1, 2, 6]), "complete", algorithm=law)


@pytest.mark.parametrize(
    ("broken", "correct", "kind"),
    [
        (CountsRepeats, Mean, "duplicate"),
        (TakesOldForNew, IgnoresOld, "reordering"),
        (NeverRebuilds, Mean, "restart"),
    ],
)
def test_a_planted_fault_is_found_and_a_correct_law_is_not_blamed(broken, correct, kind):
    report = stress(small(broken), [kind], workers=1)
    finding = report.findings[kind]
    assert (report.ok, finding.ending) == (False, "wrong")
    assert len(finding.events) <= 2
    assert finding.words in repr(report)
    assert simulate_blocking(finding.scenario).status == "biased"
    assert stress(small(correct), [kind], workers=1).ok


@pytest.mark.slow
def test_a_stuck_law_that_still_counts_is_found_but_not_called_wrong():
    class Counting(TakesOldForNew):
        ticks = 0

        def tick(self):
            self.ticks += 1
            super().tick()

    finding = stress(small(Counting), ["reordering"], workers=1).findings["reordering"]
    assert (finding.ending, "did not move" in finding.result.evidence) == ("slow", True)


@pytest.mark.slow
def test_findings_do_not_depend_on_the_workers():
    alone, together = (
        stress(small(NeverRebuilds), ["restart", "loss"], tries=4, workers=n) for n in (1, 2)
    )
    assert str(alone) == str(together)


def test_raising_and_a_users_own_bound_and_a_calm_failure_are_told_apart():
    class Raises(Mean):
        def changed(self):
            raise KeyError

    assert stress(small(Raises), ["update"], workers=1).findings["update"].ending == "raised"
    bounded = stress(small(Mean), ["pause"], holds=lambda result: result.steps <= 10, workers=1)
    assert bounded.findings["pause"].ending == "unmet"
    calm = stress(
        small(NeverRebuilds).replace({"events": [{"kind": "restart", "agent": 0, "at": 0.01}]})
    )
    assert (list(calm.findings), calm.runs) == (["calm"], 1)
