"""All that one live agent is told."""

import hashlib
import logging
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self, Unpack

import numpy as np
import tomli_w
from numpy.typing import ArrayLike

from sepleq_actors.agent.roles import Gains
from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats, Ints, real_array, unit_vector
from sepleq_actors.base.cells import label_of
from sepleq_actors.base.equality import ByContent
from sepleq_actors.base.errors import InputError, located
from sepleq_actors.base.logs import log
from sepleq_actors.base.section import (
    given,
    in_full,
    parse,
)
from sepleq_actors.base.units import NANOSECONDS
from sepleq_actors.linear.regression.rows import Factor
from sepleq_actors.linear.system.form import Form, replacement, start_states
from sepleq_actors.linear.system.problem import Problem
from sepleq_actors.live.shares.share_keys import (
    NO_DATA,
    MoreKeys,
    OwnTable,
    ShareSettings,
    format_of,
)
from sepleq_actors.live.shares.unplayed import warn_of_unplayed
from sepleq_actors.model.data import checked_data
from sepleq_actors.model.law import GAINS, Law
from sepleq_actors.model.names import checked_names
from sepleq_actors.network.faults import link_tables
from sepleq_actors.readers.files import Files
from sepleq_actors.readers.settings import read_settings
from sepleq_actors.scenario.algorithm import check_names, completed
from sepleq_actors.scenario.overrides import set_keys
from sepleq_actors.scenario.registry import find_law
from sepleq_actors.scenario.scenario import Scenario


def digest_of(words: object, *arrays: Floats | Ints) -> str:
    """The same on any machine: rounding hides the last bits of computed data."""
    digest = hashlib.sha256(repr(words).encode())
    for values in arrays:
        fraction, exponent = np.frexp(values)
        digest.update(fraction.astype("<f4").tobytes() + exponent.astype("<i4").tobytes())
    return digest.hexdigest()[:12]


def run_name(scenario: Scenario) -> str:
    graph = scenario.graphs.mean
    problem = scenario.problem
    words = scenario.law.name, scenario.names
    arrays = [array.astype(float) for own in problem.data or () for array in own.values()]
    return digest_of(words, graph.keys, graph.weight, problem.A, problem.b, *arrays)


def _is_from_python(scenario: Scenario, agent: int) -> bool:
    """Whether that agent's law was given as an object, and not by a name that a file can hold."""
    settings = scenario.settings
    own = (t.law for name, t in settings.agents.items() if scenario.roster.position(name) == agent)
    return isinstance(next(own, None) or settings.algorithm.law, Law)


def _factor_in(problem: Problem, agent: int = 0) -> Factor:
    assert problem.rows is not None
    return problem.rows.factor(np.arange(problem.agents) == agent)


class Share(ByContent):
    """One agent's law, its links by neighbour and weight, its group, and any data.

    `more` takes `members`, `algorithm`, `params`, the gains, `step`, `run` and the other keys that
    docs/reference/keys.md lists. Agents that are to work together must agree on those.
    """

    path: Path | None = None
    """Its file, if it was loaded from one."""

    def __init__(
        self,
        name: str | int,
        A: ArrayLike | None = None,
        b: ArrayLike | None = None,
        *,
        agents: int | None = None,
        sends_to: Mapping[Any, float] | Sequence[object] = (),
        listens_to: Mapping[Any, float] | Sequence[object] = (),
        unknowns: Sequence[str] | None = None,
        **more: Unpack[MoreKeys],
    ) -> None:
        links = {"sends_to": sends_to, "listens_to": listens_to}
        keys = {"name": name, "A": A, "b": b, "agents": agents, "unknowns": unknowns}
        self._build({**keys, **links, **more})

    @classmethod
    def load(cls, path: str | PathLike[str], overrides: Mapping[str, object] | None = None) -> Self:
        """From a TOML file, with dotted keys overridden. A table's path is relative to it."""
        share = cls.__new__(cls)
        table, files = read_settings(Path(path))
        with located(path):
            share._build(table, overrides, files)
        share.path = Path(path).resolve()
        return share

    @classmethod
    def with_files(cls, table: Mapping[str, object], files: Files) -> Self:
        """From the keys of a file, with any table that they name taken from `files`."""
        share = cls.__new__(cls)
        share._build(table, None, files)
        return share

    @classmethod
    def from_measurements(
        cls,
        name: str | int,
        H: ArrayLike,
        y: ArrayLike,
        *,
        sends_to: Mapping[Any, float] | Sequence[object],
        listens_to: Mapping[Any, float] | Sequence[object],
        unknowns: Sequence[str] | None = None,
        intercept: bool = False,
        weights: ArrayLike | None = None,
        missing: Literal["refuse", "drop"] = "refuse",
        agents: int | None = None,
        counts: ArrayLike | None = None,
        keep: Sequence[object] = (),
        **more: Unpack[MoreKeys],
    ) -> Self:
        """From a site's own rows, which it keeps only as a factor whose size doesn't grow."""
        from sepleq_actors.linear.regression.from_python import in_order_of
        from sepleq_actors.live.shares.min_rows import Counts

        own = Problem.from_measurements(
            1,
            H,
            y,
            unknowns=unknowns,
            intercept=intercept,
            weights=weights,
            missing=missing,
            counts=counts,
            keep=keep,
        )
        share = cls.__new__(cls)
        links = {"sends_to": sends_to, "listens_to": listens_to}
        measured = _factor_in(own)._asdict() | {"intercept": intercept}
        if not intercept and own.rows and own.rows.constant is not None:
            measured["constant"] = own.rows.constant
        keys = {"name": name, "agents": agents, "measurements": measured, "unknowns": own.unknowns}
        share._build({**keys, **links, **more})
        share.notes += own.notes
        share.constant_mix = own.rows.constant_mix if own.rows else None
        if share.settings.min_rows:
            y, weights, counts = (in_order_of(H, column) for column in (y, weights, counts))
            found = Counts.of_coded(own.unknowns, H, y, weights, counts)
            share.notes += found.check("this site", share.settings)
            share.counts = found.by_name({})
        return share

    @classmethod
    def of(cls, scenario: Scenario, agent: str | int, *, run: str | None = None) -> Self:
        """The agent's part of a scenario, with the gains that a simulation of it would use.

        It logs a warning for the scenario's keys that only a simulation plays.
        """
        share = cls._part_of(scenario, agent, run or run_name(scenario))
        warn_of_unplayed(scenario)
        return share

    @classmethod
    def _part_of(cls, scenario: Scenario, agent: str | int, run: str) -> Self:
        if scenario.graphs.switches:
            raise InputError("graph: live agents have no common clock to switch by; give one graph")
        i = scenario.roster.position(agent)
        graph = scenario.graphs.mean
        problem = scenario.problem
        sending = np.flatnonzero(graph.sender == i)
        listening = np.flatnonzero(graph.receiver == i)
        links = link_tables(scenario.faults, graph, listening)
        law, values, _ = next(role for role in scenario.roles if i in role.agents)
        if law is not scenario.law and (law.is_built_in or scenario.law.is_built_in):
            raise InputError(
                f"agents.{scenario.names[i]}.law: beside a built-in law, works only in simulation; "
                "remove it"
            )
        own = {name: values[name] for name in law.parameters if name not in law.gains}
        basis = scenario.form.basis
        has_rows = problem.rows is not None and law.reads_rows
        defaults = {**law.params, **law.theory.fallbacks}
        own_models = any(callable(value) for link in links for value in link.values())
        keys = dict[str, Any](
            agents=graph.agents,
            sends_to={graph.name(graph.receiver[e]): graph.weight[e] for e in sending},
            listens_to={graph.name(graph.sender[e]): graph.weight[e] for e in listening},
            run=run,
            algorithm=law if _is_from_python(scenario, i) else law.name,
            measurements=_factor_in(problem, i)._asdict() if has_rows else None,
            members=list(scenario.names)
            if law.needs_members or own_models or not law.is_built_in
            else None,
            params={k: v for k, v in own.items() if np.ndim(v) or v != defaults[k]} or None,
            standardised=None
            if basis is None
            else {"basis": basis, "A": scenario.A[i], "b": scenario.b[i]},
            **{gain: values[gain] for gain in law.gains},
            step=scenario.h,
            period=scenario.clocks.periods[i] / NANOSECONDS,
            start=scenario.form.read(scenario.start[i], problem.size)
            if scenario.start[i].any()
            else None,
            unknowns=problem.unknowns,
            saddle=scenario.form.saddle,
            v_bar=graph.v_bar[i] if scenario.law.knows_v_bar else None,
            seed=scenario.settings.seed,
            arrays=problem.data[i] if problem.data else None,
            own_goal=None if scenario.goal.is_linear else True,
            network={"links": links} if links else None,
        )
        if scenario.holds_nothing:
            keys |= {"arrays": None, "own_goal": None, "start": scenario.start[i]}
            return cls(scenario.names[i], **keys)
        return cls(scenario.names[i], problem.A[i], problem.b[i], **keys)

    def _build(
        self,
        table: Mapping[str, object],
        overrides: Mapping[str, object] | None = None,
        files: Files | None = None,
    ) -> None:
        keys = {k: v for k, v in set_keys(table, overrides or {}).items() if v is not None}
        self.settings = told = parse(ShareSettings, keys)
        self.name = told.name
        self.run = told.run
        self.period = told.period or told.step
        with located("algorithm"):
            own = isinstance(told.algorithm, Law)
            self.law: Law = told.algorithm if own else find_law(told.algorithm)
            if self.law.centralised:
                raise InputError(f"{self.law.name} is centralised, so runs only in simulation")
        if self.law.is_built_in and not told.has_data:
            raise InputError(f"A: {NO_DATA}; or name a law of your own as the algorithm")
        self._read_group()
        self._read_values()
        self._read_rows(files or Files(Path.cwd()))
        self._read_data()
        self._check_rows()
        with located("arrays"):
            self.arrays = None if told.arrays is None else checked_data([told.arrays])[0]

    def _read_group(self) -> None:
        told = self.settings
        members = self.settings.members
        if self.name in (*told.sends_to, *told.listens_to):
            raise InputError(f"agent {self.name!r} is its own neighbour; remove that link")
        if members is None:
            if self.law.needs_members:
                raise InputError(
                    f"members: is missing. {self.law.name} needs the names of all agents, "
                    "in the same order in every share"
                )
            if told.agents is None and (told.has_data or self.law.depends_on_n):
                raise InputError("agents: is missing; give the number of agents, or their members")
            self.agents = told.agents or 1 + len({*told.sends_to, *told.listens_to})
            self.index = 0
            return
        checked_names(members, told.agents or len(members), "members")
        if self.law.is_built_in and self.law.name == "krylov":
            limits.ROLL_CALL.check(len(members))
        for name in (self.name, *told.sends_to, *told.listens_to):
            if name not in members:
                raise InputError(f"members: agent {name!r} is not among them; add it")
        self.agents = len(members)
        self.index = members.index(self.name)

    def _read_values(self) -> None:
        told = self.settings
        law = self.law
        mend = (
            "An agent can't choose it alone; `sepleq check` and `sepleq split` work it out from "
            "a whole scenario"
        )
        check_names(law, told.params, "params")
        gains = {gain: value for gain in GAINS if (value := getattr(told, gain)) is not None}
        self.values = completed(law, {**law.theory.fallbacks, **gains, **told.params}, mend)
        self.gains = Gains.of(gains | self.values)
        self.law = law.shaped_by(self.values)
        if law.knows_v_bar and told.v_bar is None:
            raise InputError(f"v_bar: is missing. {mend}")

    def _read_rows(self, files: Files) -> None:
        told = self.settings
        self.factor: Factor | None = None
        """The measurements behind A and b, where it has any."""
        self.notes = files.notes
        """What was assumed or left out in reading its files."""
        self.model: dict[str, str] = {}
        """What its table's keys and headings say of the fit, besides the columns."""
        self.constant_mix: Floats | None = None
        """The regressors times this are the same in all its rows."""
        self.bases: Mapping[str, str] = {}
        self.counts: Mapping[str, int] = {}
        """Under `min_rows`: its rows in each level, and with each value of a column of 0 and 1."""
        if (own := told.measurements) is not None:
            table = real_array(own.table, "measurements.table")
            if table.ndim != 2 or table.shape[1] < 2 or told.saddle:
                raise InputError("measurements.table: give rows of regressors, and last the target")
            self.factor = Factor(table, own.rows, own.dropped, own.penalised)
            if (constant := 0 if own.intercept else own.constant) is not None:
                self.constant_mix = unit_vector(table.shape[1] - 1, constant)
        if told.data is not None:
            self._read_table(files, told.data)
        if (unknowns := self.settings.unknowns) and unknowns[0] == "intercept":
            self.constant_mix = unit_vector(len(unknowns), 0)

    def _read_table(self, files: Files, keys: OwnTable) -> None:
        from sepleq_actors.linear.regression.pipeline import Pipeline
        from sepleq_actors.linear.regression.sources import site_tables
        from sepleq_actors.live.shares.min_rows import Counts

        told = self.settings
        with located("data"):
            tables = site_tables(files, keys.file, keys, of_one_site=True)
            data = Pipeline(keys, only=self.name, always_a_base=told.is_of_earlier_release).run(
                tables
            )
            problem = Problem.of(data)
            self.notes += problem.notes
            self.constant_mix = problem.rows.constant_mix if problem.rows else None
            self.bases = data.bases
            if keys.ridge:
                problem = problem.with_ridge(keys.ridge / self.agents)
        self.factor = _factor_in(problem)
        if told.min_rows:
            found = Counts(data.level_counts(), data.indicator_counts())
            self.notes += found.check("this site", told)
            self.counts = found.by_name({})
        self.model = {key: data.titles.get(key, "none") for key in ("target", "weights", "counts")}
        units = (f"{title} in {unit}" for title, unit in sorted(data.units.items()))
        self.model |= {"units": ", ".join(units) or "none", "ridge": f"{keys.ridge:.15g}"}
        unknowns = told.unknowns or (problem.unknowns and [*problem.unknowns])
        self.settings = told.model_copy(update={"unknowns": unknowns})

    def _check_rows(self) -> None:

        rows = self.factor.rows if self.factor else None
        if self.settings.min_rows and rows is None:
            raise InputError("min_rows: A and b have no rows to count; give a table in [data]")
        if rows is None:
            return

        from sepleq_actors.live.shares.min_rows import Counts

        Counts({"": rows}).check("this site", self.settings)
        if self.is_masked and not self.settings.min_rows and rows < len(self.b):
            self.notes.append(
                f"Agent {self.name} has {rows} rows, fewer than the {len(self.b)} unknowns. The "
                "sum may give those away, and so few do little to hide the other sites' data from "
                "each other. Set min_rows, as with sepleq group --min-rows."
            )

    def _read_data(self) -> None:
        told = self.settings
        data = (
            self.factor.normal_equations() if self.factor and told.A is None else (told.A, told.b)
        )
        if not told.has_data:
            size = 1 if told.start is None else real_array(told.start, "start").size
            data = np.zeros((size, size)), np.zeros(size)
        A = real_array(data[0], "A")
        b = real_array(data[1], "b")
        self.A = A
        self.b = b
        if self.law.theory.discreet and not (self.factor or told.saddle or A.any() or b.any()):
            # A site that has no rows yet must not keep the others from their standard errors.
            self.factor = Factor(np.zeros((1, b.size + 1)), 0)
        if self.factor and self.factor.table.shape[1] != len(b) + 1:
            raise InputError("measurements.table: does not fit A; remove one of them")
        if A.ndim != 2 or b.shape != A.shape[:1] or (len(A) != A.shape[1] and not told.saddle):
            raise InputError(f"A has shape {A.shape} and b {b.shape}; give (m, m) and (m,)")
        checked_names(told.unknowns, A.shape[1], "unknowns")
        self.form = Form(told.saddle, self.law.theory.averages)
        self.first: tuple[Floats, Floats] = self.form.apply(A, b)
        """The data as the law runs on it."""
        if (own := told.standardised) is not None:
            with located("standardised"):
                self.form = Form(basis=replacement(own.basis, A, "basis"))
                self.first = replacement(own.A, A, "A"), replacement(own.b, b, "b")
        self.first_factor = self.factor and self.factor.in_basis(self.form.basis)
        self.admit(*self.first, self.first_factor)
        problem = Problem(A[None], b[None])
        self.start = start_states(told.start, problem, self.form, len(self.first[1]))[0]

    def admit(self, A: Floats, b: Floats | None = None, factor: Factor | None = None) -> None:
        """Refuse data that the law can't take."""
        told = self.settings
        theory = self.law.theory
        theory.admit_agent(self.law, A, {*told.sends_to}, {*told.listens_to})
        if b is not None:
            theory.admit_data(self.values, self.agents, A, b, factor)

    def in_order(self, neighbours: Iterable[str]) -> list[str]:
        """As the law's rows have them: by rising index, or without `members` by name."""
        members = self.settings.members
        return sorted(neighbours, key=members.index) if members else sorted(neighbours)

    @property
    def is_masked(self) -> bool:
        return self.law.theory.discreet and bool(self.values.get("masked"))

    @property
    def controls(self) -> bool:
        """Whether its law is part of a loop, and so has no answer to settle on."""
        return bool(self.law.senses or self.law.acts or not self.settings.has_data)

    @property
    def has_own_goal(self) -> bool:
        """A controller has, whether or not its share says so."""
        return self.settings.own_goal or bool(self.law.acts) or not self.settings.has_data

    @property
    def columns(self) -> list[str]:
        """The unknowns, and the base levels, which no unknown names."""
        levels = self.settings.data and self.settings.data.categorical
        listed = levels if isinstance(levels, dict) else {}
        # As the share spells them, which is how neighbours of earlier releases tell them.
        spelt = {name: {label_of(level): level for level in own} for name, own in listed.items()}
        bases = {name: spelt[name].get(self.bases[name]) for name in spelt if name in self.bases}
        return [
            *(self.settings.unknowns or ()),
            *(f"{name}[{base}]" for name, base in bases.items()),
        ]

    def factor_of(self, H: object, y: ArrayLike, weights: ArrayLike | None) -> Factor:
        """Of further rows."""
        return self.batch_of(H, y, weights)[0]

    def batch_of(
        self, H: object, y: ArrayLike, weights: ArrayLike | None
    ) -> tuple[Factor, Mapping[str, int]]:
        """The factor of further rows, and their `counts`."""
        from sepleq_actors.linear.regression.from_python import frame_column, in_order_of
        from sepleq_actors.live.shares.min_rows import Counts

        told = self.settings
        m = self.A.shape[1]
        if self.form.saddle or self.form.average:
            raise InputError("this share holds no normal equations, so takes no rows; use update()")
        y, weights = (in_order_of(H, column) for column in (y, weights))
        source = told.data or told.measurements
        named = told.unknowns or [""]
        intercept = bool(source and source.intercept) or named[0] == "intercept"
        if (
            hasattr(H, "columns")
            and told.unknowns
            and not all(isinstance(c, int) for c in H.columns)
        ):
            H = np.column_stack([frame_column(H, name) for name in named[intercept:]])
        H = real_array(H, "H")
        if H.ndim == 1 and np.size(y) == 1:
            H = H[None]
            y = np.ravel(y)
        if H.ndim != 2 or H.shape[1] not in (m - intercept, m):
            raise InputError(f"H has shape {H.shape}; give rows of {m - intercept} regressors")
        if intercept and H.shape[1] == m and np.any(H[:, 0] != 1):
            raise InputError(f"H has {m} columns; give {m - 1}, since the intercept's is added")
        rows = Problem.from_measurements(1, H, y, intercept=H.shape[1] < m, weights=weights)
        if not told.min_rows:
            return _factor_in(rows), {}
        counts = Counts.of_coded(told.unknowns, H, y, weights)
        for words in counts.check("this batch", told):
            log("data_warning", logging.WARNING, agent=self.name, message=words)
        return _factor_in(rows), counts.by_name(self.bases, self.model.get("target", "y"))

    def _table(self) -> dict[str, Any]:
        told = given(self.settings)
        table = {"format": 0, **told}
        table["format"] = format_of(told)
        table.pop("send_again", None)
        if "A" in told:
            table |= {"A": self.A.tolist(), "b": self.b.tolist()}
        if self.factor and "measurements" in told:
            table["measurements"]["table"] = self.factor.table.tolist()
        if self.arrays is not None:
            table["arrays"] = {name: array.tolist() for name, array in self.arrays.items()}
        if "start" in table:
            table["start"] = self.form.read(self.start, self.A.shape[1]).tolist()
        for key, value in (arrays := table.get("standardised", {})).items():
            arrays[key] = np.asarray(value).tolist()
        return table

    def toml(self) -> str:
        """The content of a file that `load` reads."""
        try:
            return tomli_w.dumps(self._table())
        except TypeError:
            raise InputError("a law or a model from Python can't be written to a file") from None

    def _content(self) -> object:
        return (
            in_full(self.settings)
            | self._table()
            | {"algorithm": self.law, "A": self.A, "b": self.b}
        )

    def __repr__(self) -> str:
        return f"<Share of agent {self.name!r} in run {self.run!r}>"


def shares_of(scenario: Scenario, run: str | None = None) -> list[Share]:
    """`Share.of` for every agent, with its warning given once."""
    run = run or run_name(scenario)
    shares = [Share._part_of(scenario, name, run) for name in scenario.names]
    warn_of_unplayed(scenario)
    return shares
