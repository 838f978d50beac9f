"""What release 0f01d54 did, this one does."""

import json

import numpy as np
import pytest
from pinned.cases import FAULTS, LAWS, pinned
from support import ROOT

from sepleq_actors import simulate_blocking

STATES = json.loads((ROOT / "tests" / "pinned" / "trajectories.json").read_text())


@pytest.mark.parametrize("engine", ["actors", "compiled"])
@pytest.mark.parametrize("faults", FAULTS)
@pytest.mark.parametrize("law", LAWS)
def test_the_same_gains_give_the_released_trajectories(law, faults, engine):
    states = simulate_blocking(pinned(law, faults, engine)).states
    np.testing.assert_allclose(states, STATES[f"{law} {faults}"], rtol=1e-10, atol=1e-12)
