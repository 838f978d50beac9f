"""The runs of a sweep, and whether a folder holds the same sweep."""

import json
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import islice, product
from typing import Any, Literal

import numpy as np

from sepleq_actors import __version__
from sepleq_actors.base import limits
from sepleq_actors.base.equality import same
from sepleq_actors.base.errors import InputError, UnknownKey, listing
from sepleq_actors.base.escaping import for_spreadsheet
from sepleq_actors.base.fingerprint import fingerprint
from sepleq_actors.base.records import strict
from sepleq_actors.base.section import given
from sepleq_actors.base.users_modules import text_digest
from sepleq_actors.linear.laws.parts.choice import STURDY, USUAL
from sepleq_actors.model.law import GAINS, Law
from sepleq_actors.model.world import LinearPlant
from sepleq_actors.monitor.errors import error_name
from sepleq_actors.reports.storage.scenarios import digest
from sepleq_actors.reports.storage.sweeps import Cell, parameter_columns
from sepleq_actors.scenario.overrides import key_path, names_a_law
from sepleq_actors.scenario.scenario import Scenario
from sepleq_actors.studies.jobs import Work
from sepleq_actors.studies.trials import Holds


def _label(value: object) -> str:
    if not isinstance(value, str):
        value = json.dumps(strict(value), ensure_ascii=False, default=_name).strip('"')
    return for_spreadsheet(value)


def _name(value: object) -> str:
    return str(getattr(value, "name", None) or getattr(value, "__name__", None) or value)


def _listed(key: str, values: Iterable[object]) -> dict[str, object]:
    if key_path(key) == ["seed"]:
        raise InputError("seed can't be varied as a key; give the seeds themselves (--seeds)")
    is_list = isinstance(values, Iterable) and not isinstance(values, str)
    items = list(islice(values, limits.SWEEP_RUNS.most + 1)) if is_list else []
    if len(items) > limits.SWEEP_RUNS.most:
        most = limits.SWEEP_RUNS.most
        raise InputError(f"{key}: has more values than the limit of {most:,} runs; give fewer")
    if not items:
        raise InputError(f"{key}: give a list of one or more values to vary it over")
    labelled: dict[str, object] = {}
    for place, value in enumerate(items, start=1):
        # Graphs, problems and functions that differ may print alike.
        label = _label(value)
        earlier = items[: place - 1] if label in labelled else []
        alike = [other for other in earlier if _label(other) == label]
        if any(isinstance(value, str | int | float) or same(value, other) for other in alike):
            raise InputError(f"{key}: a value is repeated; give each once")
        labelled[label + (f" #{place}" if alike else "")] = value
    return labelled


def _is_code(value: object) -> bool:
    return callable(value) or (isinstance(value, Law) and not value.is_built_in)


def _own_code(scenario: Scenario) -> list[object]:
    """The user's laws, world, link models, signal, goal and metrics."""
    settings = scenario.settings
    parts = [
        *(role.law for role in scenario.roles),
        scenario.world and scenario.world.kind,
        *scenario.faults.drawing_models,
        settings.signal,
        *(given(settings.goal) or {}).values(),
        *settings.metrics.values(),
    ]
    return [part for part in parts if _is_code(part) and part is not LinearPlant]


def another_sweep(cause: str) -> InputError:
    return InputError(
        f"holds a different sweep, which is left as it is: {cause}. "
        "Resume it unchanged, or choose another folder"
    )


class Plan:
    """Every combination of a sweep, built once so that a bad one is known at the start."""

    def __init__(
        self,
        scenario: Scenario,
        vary: Mapping[str, Iterable[object]],
        seeds: int | Iterable[int],
        tune: bool,
        stored: Mapping[str, object],
        holds: Holds | Literal["stable"] | None = None,
        stability: bool = False,
    ) -> None:
        """`stored` is the manifest of the sweep that this one resumes, or empty."""
        if not (isinstance(vary, Mapping) and all(isinstance(key, str) for key in vary)):
            raise InputError(
                'vary: give each dotted key with its values, as in {"network.drop": [0, 0.1]}'
            )
        self.tune = tune
        self._holds = holds
        self.with_stability = bool(stability) or isinstance(holds, str)
        self._scenario = scenario.replace({})
        self._values = {key: _listed(key, values) for key, values in vary.items()}
        self.keys = tuple(map(for_spreadsheet, vary))
        seeds = range(seeds) if isinstance(seeds, int | np.integer) else seeds
        seeds = seeds if isinstance(seeds, range) else list(dict.fromkeys(map(int, seeds)))
        count = len(seeds[: 10**15])
        limits.SWEEP_RUNS.check(count * math.prod(map(len, self._values.values())))
        self.seeds = list(seeds)
        if not self.seeds or min(self.seeds) < 0:
            raise InputError("seeds: give one or more, none of them negative")
        self.cells: list[Cell] = list(product(*self._values.values()))
        self._chosen = self._choose_law(stored)
        self._scenario = self._scenario.replace(self._chosen)
        self.parameters: dict[str, float] = {}
        self.code: dict[Cell, tuple[str, ...]] = {}
        """For each combination that can run: the names of the user's own code in it."""
        self.error_name = error_name(scenario.goal.kind, scenario.goal.metric)
        self._digests = {json.dumps(cell): self._digest(cell) for cell in self.cells}

    @property
    def varied_parameters(self) -> set[str]:
        paths = map(key_path, self._values)
        return {path[-1] for path in paths if path[0] in ("algorithm", "algorithms")} - {"name"}

    @property
    def varies_engine(self) -> bool:
        return ["run", "engine"] in map(key_path, self._values)

    def _choose_law(self, stored: Mapping[str, Any]) -> dict[str, object]:
        """Where the scenario names none: one for all rows, so that they can be compared."""
        scenario = self._scenario
        if not scenario.choice:
            return {}
        if isinstance(stored.get("chosen"), dict):
            return dict(stored["chosen"])
        named = any(names_a_law(key) or key_path(key) == ["algorithm"] for key in self._values)
        if named or self.tune or stored.get("format") == 1 or self.varied_parameters & {*GAINS}:
            return {} if scenario.settings.algorithm.params else {"algorithm.name": USUAL.name}
        cells = []
        for cell in self.cells:
            with suppress(InputError):
                built = self.build(cell)
                cells.append((built.law, built.given_values, built.situation.distorted))
        if any(distorted for *_, distorted in cells) or not any(law is STURDY for law, *_ in cells):
            return {"algorithm.name": USUAL.name}
        values = [own for law, own, _ in cells if law is STURDY]
        implied = {name for own in values for name in own} - self.varied_parameters
        most = {
            f"algorithm.params.{name}": max(own.get(name, 0) for own in values) for name in implied
        }
        return {"algorithm.name": STURDY.name, **most}

    @property
    def base(self) -> Scenario:
        return self._scenario

    def work(self, scenario: Scenario) -> Work:
        return Work(scenario, self._holds, self.with_stability)

    @property
    def _judging(self) -> dict[str, object]:
        """A function counts by its code and values, as far as those can be seen."""
        holds = self._holds
        digest = fingerprint(holds, depth="code") if callable(holds) else holds
        return {"holds": digest, "stability": self.with_stability}

    def build(self, cell: Cell) -> Scenario:
        chosen = zip(self._values.items(), cell, strict=True)
        scenario = self._scenario.replace({key: values[label] for (key, values), label in chosen})
        # Each file is read once, so one that changes during the sweep can't mix its results.
        self._scenario.files.contents.update(scenario.files.contents)
        return scenario

    def _digest(self, cell: Cell) -> str:
        try:
            scenario = self.build(cell)
        except UnknownKey:
            raise
        except InputError as error:
            return f"refused: {error}"
        self.parameters |= parameter_columns(scenario.gains_used, scenario.params_used)
        chosen = zip(self._values.values(), cell, strict=True)
        varied_code = [label for values, label in chosen if _is_code(values[label])]
        self.code[cell] = (*map(_name, _own_code(scenario)), *varied_code)
        return digest(scenario)

    @cached_property
    def code_digest(self) -> str:
        """Changes with the text of the user's modules, and with a notebook's functions."""
        varied = (value for values in self._values.values() for value in values.values())
        parts = [*_own_code(self._scenario), *filter(_is_code, varied)]
        prints = [p.fingerprint("code") if isinstance(p, Law) else p for p in parts]
        return fingerprint(text_digest(), prints, depth="code")

    def manifest(self, version: int) -> dict[str, object]:
        head = {"format": version, "keys": self.keys, "seeds": self.seeds}
        newer = {
            "version": __version__,
            "chosen": self._chosen,
            "tune": self.tune,
            "error_name": self.error_name,
            "is_loop": self._scenario.is_loop,
            "code": self.code_digest,
            **self._judging,
        }
        first = {**head, "scenario": digest(self._scenario), "cells": self._digests}
        return first | newer if version > 1 else first

    def require_continues(self, stored: Mapping[str, Any]) -> None:
        """More seeds or values may be added. Anything else would mix two experiments."""
        cause = "its sweep.json is damaged"
        with suppress(KeyError, TypeError, AttributeError):
            if stored["keys"] != list(self.keys):
                cause = f"it varies {listing(stored['keys']) or 'no key'}"
            elif not (
                set(stored["seeds"]) <= set(self.seeds)
                and self._digests.keys() >= stored["cells"].keys()
            ):
                cause = "it has seeds or values that this one lacks"
            elif stored["scenario"] != digest(self._scenario) or any(
                self._digests[cell] != old
                for cell, old in stored["cells"].items()
                if not old.startswith("refused")
            ):
                cause = "the scenario, or a file that it reads, has changed since"
            elif stored.get("tune", False) != self.tune:
                cause = f"it was run {'without' if self.tune else 'with'} --tune"
            elif stored.get("stability", False) != self.with_stability:
                cause = f"it was run {'without' if self.with_stability else 'with'} --stability"
            elif stored.get("holds") != self._judging["holds"]:
                cause = "its runs were judged by another `holds`"
            else:
                return
        raise another_sweep(cause)
