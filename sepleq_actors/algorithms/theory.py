"""What is known of a law beyond its arithmetic: its gain rule, linear model and advice."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.units import HEADER_BYTES
from sepleq_actors.model.reference import Reference
from sepleq_actors.model.rows import Factor
from sepleq_actors.model.switching import GraphSequence

if TYPE_CHECKING:
    from sepleq_actors.algorithms.law import Law

Values = Mapping[str, float]


@dataclass(frozen=True)
class Situation:
    """All of a scenario that a theory may weigh. No agent sees it."""

    A: Floats
    """As the laws run on it, at the start."""
    b: Floats
    start: Floats
    largest_A: Floats
    """Each agent's largest matrix, over all the script's updates."""
    last_A: Floats
    reference: Reference
    saddle: float | None
    graphs: GraphSequence
    h: float
    ages: Floats
    """For each link, the usual age in steps of its newest message; infinite where it is dead."""
    usual_lag: float
    worst_lag: float
    worst_delay: float
    """The longest mean delay of a link, in steps, whatever it loses."""
    distorted: bool
    """Whether noise or quantisation changes the numbers sent."""
    tolerance: float
    sample_every: int
    delays: Floats | None = None
    """Each link's, in steps, where a constant latency is the network's only fault."""


class Prediction(NamedTuple):
    """Of a run on a perfect network."""

    rate: float
    """Of the slowest mode, per second. Negative if the iteration is unstable."""
    largest_step: float
    """At the same gains. Infinite where no step is too large, and 0 where none is stable."""
    steps: float


class Verdict(NamedTuple):
    """What a group has found out about an x, as one of its agents knows it."""

    x: Floats
    verified: bool
    residual: float
    error: float
    tickets: Floats
    """For each agent, its boot plus its tick shortly before its data was taken; 0 if absent."""
    factor: Factor | None = None
    """The members' measurements, pooled, where the law knows them."""


class Theory:
    """Knows nothing. A law overrides what it has to say."""

    fragile = False
    """It assumes a perfect network, and can settle on a wrong answer elsewhere."""
    averages = False
    """It gives the mean of the bᵢ, and ignores the Aᵢ."""
    cannot_diverge = False
    needs_every_link = False
    """What is sent on a link that never delivers is lost to the sum for good."""
    y_vanishes = False
    """y tracks the residual, so an agent whose y is not tiny has no solution yet."""
    verifies = False
    """It gives a `verdict`."""
    discreet = False
    """Its live agents send no data to a monitor, unless asked to."""

    pulls_by_v_bar = False
    anonymous = False
    """It uses no `me.index`, and no field's size depends on n."""
    in_place = False
    """It allocates nothing and can't raise, so it compiles to leaner code."""
    ignores_time = False
    """It reads none of `me.tick`, `me.time` and `me.fresh`, so they need not be kept up."""
    unrolled = False
    """Its steps are many and small, so it is worth compiling for each small m."""
    untuned: tuple[str, ...] = ()
    """Parameters that `tune` leaves alone."""
    fallbacks: Values = {}
    """For parameters that a live agent's share leaves out."""

    def check(self, values: Values) -> None:
        """Raise `InputError` for parameters that make no sense."""

    def admit(self, law: "Law", situation: Situation) -> None:
        """Raise `InputError` for data or a graph that the law can't take."""

    def admit_agent(self, law: "Law", A: Floats, sends_to: set[str], listens_to: set[str]) -> None:
        """The same, as far as one live agent can tell."""

    def admit_data(
        self, values: Values, n: int, A: Floats, b: Floats, factor: Factor | None
    ) -> None:
        """The same, for one agent's data under these parameters."""

    def choose(self, law: "Law", situation: Situation, given: Values) -> Values:
        """Values for the parameters without a default. Those `given` override them."""
        return {}

    def warnings(self, situation: Situation, values: Values) -> Iterable[str]:
        return ()

    def rough_steps(self, law: "Law", situation: Situation, values: Values) -> float | None:
        """A cheap estimate of the steps to the tolerance, on the scenario's own network."""
        return None

    def predict(self, situation: Situation, values: Values) -> Prediction | None:
        """From the law's linear model. It may take dense matrices of the whole system."""
        return None

    def resting_point(self, situation: Situation, values: Values) -> Floats | None:
        """The x at which it settles, if it does, under `situation.delays`."""
        return None

    def rough_bytes(self, law: "Law", situation: Situation, values: Values, steps: float) -> float:
        """Sent in that many steps, with the usual header."""
        n, m = situation.b.shape
        return steps * situation.graphs.mean.links * (HEADER_BYTES + 8 * law.width(m, n))

    def update_warning(self, me: Any, first_A: Floats) -> str | None:
        """Why the data that a live agent now holds may not suit its parameters."""
        return None

    def ask(self, me: Any, ticket: float) -> None:
        """A host wants a verdict with this ticket, or a later one."""

    def verdict(self, me: Any) -> Verdict | None:
        return None

    def trouble(self, me: Any) -> str:
        """What keeps a live agent from a verdict, where only its law can know that."""
        return ""
