"""Solve (Σ Aᵢ) x = Σ bᵢ with actors that talk over a directed, faulty network."""

import lazy_loader as _lazy

__version__ = "0.6.0"

# Names load on first use, so that `sepleq --help` waits for neither NumPy nor Numba.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
