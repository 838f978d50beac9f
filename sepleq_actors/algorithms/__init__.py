"""Update laws, each written once, for one agent."""

from sepleq_actors.algorithms.dac import DAC
from sepleq_actors.algorithms.dist import DIST, DIST_KNOWN
from sepleq_actors.algorithms.elementwise import ELEMENTWISE
from sepleq_actors.algorithms.gdac import GDAC
from sepleq_actors.algorithms.grad import GRAD
from sepleq_actors.algorithms.robust import ROBUST

LAWS = {law.name: law for law in (ROBUST, ELEMENTWISE, GRAD, GDAC, DIST_KNOWN, DIST, DAC)}

__all__ = ["DAC", "ELEMENTWISE", "GDAC", "LAWS"]
