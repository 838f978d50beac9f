"""What a search for faults found."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w

from sepleq_actors.base.units import duration_text
from sepleq_actors.base.writing import write_whole
from sepleq_actors.monitor.endings import Failure
from sepleq_actors.monitor.result import Result
from sepleq_actors.reports.storage.folders import refuse_existing
from sepleq_actors.reports.storage.scenarios import resolved_files
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.studies.scripts import Fault

RECOVERED = 2.0
"""How many times the calm run's steady error a run may keep, once its faults are over."""
_FOR_GOOD = ("dead_link", "update")


@dataclass(frozen=True)
class Finding:
    """The smallest script found under which the law fails."""

    ending: Failure
    words: str
    scenario: Scenario = field(repr=False)
    """With that script; it replays."""
    events: list[Fault]
    result: Result | None = field(repr=False)
    """None where the law raised."""

    @property
    def script(self) -> str:
        """The events, as TOML."""
        return "\n".join(f"[[events]]\n{_flat(event)}" for event in self.events)


def _flat(event: Fault) -> str:
    keys = {key: value for key, value in event.items() if not isinstance(value, dict)}
    inner = (
        f"{key}.{line}"
        for key in event.keys() - keys.keys()
        for line in tomli_w.dumps(event[key]).splitlines(True)
    )
    return tomli_w.dumps(keys) + "".join(inner)


@dataclass(frozen=True, repr=False)
class StressReport:
    """A law's scorecard. Print it for the words."""

    algorithm: str
    findings: dict[str, Finding]
    """By kind of fault. Under "calm", a failure with no fault added; nothing else is then tried."""
    tried: dict[str, int]
    """By kind, the scripts run before one failed, or all of them."""
    untried: dict[str, str]
    """The kinds that don't apply, and why."""
    runs: int
    """With the calm run, and those that shrank a failure."""
    lasting: dict[str, str] = field(default_factory=dict)
    """With `lasting`: how much steady loss and delay broke nothing, by kind, in words."""
    calm_error: float | None = None
    """The calm run's steady error, where that is what the others were judged against."""
    longest: float | None = None
    """The seconds of the longest outage that it could try."""

    @property
    def ok(self) -> bool:
        """Whether something was tried, and nothing failed."""
        return bool(self.tried or self.lasting) and not self.findings

    @property
    def borne(self) -> list[str]:
        """The kinds from which it recovered in every try. That says nothing of lasting faults."""
        return [kind for kind in self.tried if kind not in self.findings]

    def __bool__(self) -> bool:
        return self.ok

    def lines(self) -> list[str]:
        if calm := self.findings.get("calm"):
            return [
                f"{self.algorithm} fails with no faults added, so none were tried: {calm.words}."
            ]
        rows = {}
        for kind, runs in self.tried.items():
            what = "copes with it" if kind in _FOR_GOOD else "recovers once it stops"
            rows[kind] = f"{what}: no failure in {runs:,} runs"
        rows |= self.lasting
        rows |= {kind: f"{f.ending.upper()}: {f.words}" for kind, f in self.findings.items()}
        kinds = len(rows)
        rows |= {kind: f"not tried, since {why}" for kind, why in self.untried.items()}
        width = max(12, *(len(kind) + 2 for kind in rows))
        lines = [
            f"{self.algorithm} failed under {len(self.findings)} of {kinds} kinds of fault, in "
            f"{self.runs:,} runs.",
            *(f"  {kind:<{width}}{words}" for kind, words in rows.items()),
        ]
        if not kinds:
            lines[0] = f"Nothing was tried on {self.algorithm}, so nothing was shown."
        if self.tried and self.longest is not None:
            lines.append(f"Faults lasted up to {duration_text(self.longest)}; --longest sets that.")
        if self.calm_error is not None:
            lines.append(
                f"The calm run keeps an error of {self.calm_error:.3g}. To recover is to get back "
                f"within {RECOVERED:g} times that."
            )
        if not any(kind.startswith("lasting") for kind in rows):
            lines.append(
                "Loss and delay that never end were not tried; add --lasting (lasting=True)."
            )
        lines.append(
            "A search shows failures. Where it found none, that is evidence and not proof."
        )
        return lines

    def __str__(self) -> str:
        scripts = (
            f"\n# {kind}\n{found.script}" for kind, found in self.findings.items() if found.events
        )
        return "\n".join([*self.lines(), *scripts])

    def __repr__(self) -> str:
        # pytest shows about 240 characters of this beside a failed assertion.
        first = next(iter(self.findings.values()), None)
        found = f"{first.words}; events={first.events}" if first else f"ok in {self.runs:,} runs"
        if not (first or self.ok):
            found = f"nothing was tried: {self.untried}"
        return f"<StressReport: {found}>"

    def summary(self) -> dict[str, Any]:
        """What `sepleq stress --json` prints."""
        findings = {
            kind: {"ending": f.ending, "words": f.words, "events": f.events}
            | {key: getattr(f.result, key, None) for key in ("status", "steps", "relative_error")}
            for kind, f in self.findings.items()
        }
        head = {"algorithm": self.algorithm, "ok": self.ok, "runs": self.runs, "borne": self.borne}
        return head | {
            "tried": self.tried,
            "untried": self.untried,
            "lasting": self.lasting,
            "longest": self.longest,
            "findings": findings,
        }

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write each finding as KIND.toml, beside the inputs that it needs."""
        files = {
            Path(folder, f"{kind}.toml" if name == "scenario.toml" else name): content
            for kind, found in self.findings.items()
            for name, content in resolved_files(found.scenario).items()
        }
        for path, content in files.items():
            refuse_existing(path, overwrite or (path.is_file() and path.read_bytes() == content))
        for path, content in files.items():
            write_whole(path, content)
