"""A live agent's data over its life: as it stands, on disk, and as it has been sent."""

import numpy as np

from sepleq_actors.base.arrays import Floats, real_array
from sepleq_actors.linear.regression.rows import Factor
from sepleq_actors.live.shares.share import Share
from sepleq_actors.live.solving.sent import SentRecord
from sepleq_actors.live.solving.state import Held, StateFile

ForLaw = tuple[Floats, Floats, Factor | None]
"""A, b and any measurements, in the form that the law runs on."""


class Holdings:
    """Its owner keeps two changes from overlapping."""

    def __init__(self, share: Share, state: StateFile | None) -> None:
        self._share = share
        self.state = state
        kept = state.load() if state else None
        self.held = kept or Held(share.A, share.b, share.factor)
        self.was_kept = kept is not None
        self.first: ForLaw = self._for_law(kept) if kept else (*share.first, share.first_factor)
        self.sent = SentRecord(share, share.path) if share.is_masked and share.path else None
        if self.sent is not None:
            self.sent.admit(self.held)

    def _for_law(self, held: Held) -> ForLaw:
        form = self._share.form
        factor = held.factor and held.factor.in_basis(form.basis)
        with np.errstate(all="ignore"):
            data = factor.normal_equations() if factor else form.apply(held.A, held.b)
        A, b = map(real_array, data, "Ab")
        self._share.admit(A, b, factor)
        return A, b, factor

    def store(self, held: Held) -> ForLaw:
        """Check the data and write it down. It becomes `held` only once the law is told."""
        for_law = self._for_law(held)
        if self.sent is not None and self.sent.has_sent:
            self.sent.note(held)
        if self.state is not None:
            self.state.save(held)
        return for_law
