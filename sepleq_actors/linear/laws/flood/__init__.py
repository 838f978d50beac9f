"""A law in which every agent passes on every agent's record, and solves the sum itself.

A higher version of a record replaces a lower, and nothing accumulates. So loss, repeats, restarts
and dead links do no harm, and there is no leader and no gain.

    items     what is passed on
    offers    the message, and the checks on a peer's
    spread    who is offered what, and when all fall silent
    records   an agent's data in the fewest bytes, and the solution of many
    masks     the same, hidden under pairwise masks, in the numbers of `fixed_point`
    freshness how a live agent knows that an answer holds every update
"""

from collections.abc import Iterable

import numpy as np

from sepleq_actors.base import limits
from sepleq_actors.base.arrays import Floats
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.units import HEADER_BYTES
from sepleq_actors.linear.laws.flood import masks, records
from sepleq_actors.linear.laws.flood.freshness import Asks
from sepleq_actors.linear.laws.flood.masks import MaskedPool, check_range, record_bytes
from sepleq_actors.linear.laws.flood.offers import Offer
from sepleq_actors.linear.laws.flood.spread import Spread
from sepleq_actors.linear.laws.krylov import check_forgetting, on_forgetting, round_trip
from sepleq_actors.linear.regression.rows import Factor
from sepleq_actors.model.behaviour import Behaviour, as_law
from sepleq_actors.model.law import Law, Situation, Theory, Verdict, built_in
from sepleq_actors.model.values import Values

_STATUS_BYTES = 30


class Flooding(Theory):
    """The theory of `flood`."""

    cannot_diverge = True

    verifies = True

    discreet = True
    masks_version = masks.VERSION
    untuned = ("forget_after", "masked", "offer_every")
    fallbacks: Values = {"offer_every": 20.0}

    def check(self, values: Values) -> None:
        check_forgetting(values)
        if values["masked"] not in (0, 1):
            raise InputError(f"masked is true or false, not {values['masked']:g}")
        if values["offer_every"] < 1:
            raise InputError("offer_every is in ticks; give 1 or more")
        if values["masked"] and values["forget_after"]:
            raise InputError(
                "masked does not go with forget_after: masks cancel only in the sum of all. "
                "Remove one of them"
            )

    def admit_size(self, given: Values, n: int, m: int) -> None:
        limits.FLOOD_AGENTS.check(n)
        (limits.MASKED_NUMBERS if given.get("masked") else limits.FLOOD_NUMBERS).check(n * m * m)

    def admit_data(
        self, values: Values, n: int, A: Floats, b: Floats, factor: Factor | None
    ) -> None:
        self.admit_size(values, n, len(A))
        if values["masked"] and n < 3:
            raise InputError(
                "masked needs three agents or more: of two, each would learn the other's data "
                "from the sum. Add an agent, or remove masked"
            )
        if values["masked"]:
            check_range(A, b, factor)

    def choose(self, law: Law, situation: Situation, given: Values) -> Values:
        # A round trip. A wait that doubles would cost hundreds of steps under heavy loss.
        return {"offer_every": 4 + 2 * round(situation.worst_delay)}

    def warnings(self, situation: Situation, values: Values) -> Iterable[str]:
        return on_forgetting(situation, values)

    def rough_steps(self, law: Law, situation: Situation, values: Values) -> float:
        due_to_loss = situation.usual_lag - min(situation.usual_lag, situation.worst_delay)
        waits = 1 + 3 * min(due_to_loss, 2)
        return float(1 + round_trip(situation) / 2 * waits * (1 + values["masked"]))

    def rough_bytes(self, law: Law, situation: Situation, values: Values, steps: float) -> float:
        A = situation.A
        graph = situation.graphs.mean
        numbers = A[0].size + len(A[0])
        sparse = 10 * (np.count_nonzero(A, axis=(1, 2)) + np.count_nonzero(situation.b, axis=1))
        symmetric = np.array_equal(A, A.swapaxes(1, 2))
        each = np.minimum(sparse, 4 * numbers if symmetric else 8 * numbers)
        if values["masked"]:
            each = np.full(len(A), record_bytes(len(A[0]), symmetric))
        # No word comes back on a one-way link, so its offers go on until the end.
        one_way = len(graph.one_way_links())
        offers = graph.links - one_way + one_way * max(steps / 2 / values["offer_every"], 1)
        if graph.links == len(A) * (len(A) - 1):
            offers = len(A) - 1  # Where all talk to all, nothing needs passing on.
        statuses = steps * graph.links * (HEADER_BYTES + _STATUS_BYTES)
        return float((each + _STATUS_BYTES).sum() * offers + statuses)

    def ask(self, me: "Flood", ticket: float) -> None:
        me.asks.ask(ticket)

    def verdict(self, me: "Flood") -> Verdict | None:
        return me.asks.verdict

    def trouble(self, me: "Flood") -> str:
        return me.pool.trouble

    def is_sending_data(self, me: "Flood") -> bool:
        return not isinstance(me.pool, MaskedPool) or me.pool.is_sending


class Flood(Behaviour):
    """One agent: it passes items on, and solves anew whenever they change."""

    name = "flood"
    messages = (Offer,)
    defaults = {"masked": False, "forget_after": 0.0, "offer_every": None}
    theory = Flooding()
    in_rounds = True

    def start(self) -> None:
        self.spread = Spread(self)
        self.pool = (MaskedPool if self.params.masked else records.Pool)(self, self.spread)
        self.asks = Asks(self, self.spread, self.pool)

    def changed(self) -> None:
        self.pool.changed()
        self.final = False

    def receive(self, sender: int, message: Offer) -> None:
        self.spread.receive(sender, message)

    def tick(self) -> None:
        if self.spread.has_news():
            self.final = self.pool.solve()
            if self.pool.solution is not None:
                self.x = self.pool.solution.x
            if self.site.live:
                self.asks.answer()
        self.spread.offer()


FLOOD = built_in(__name__, as_law(Flood))
