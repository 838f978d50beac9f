"""The paper's sufficient gain γ̄ and its rate bound, from dense matrices."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sepleq_actors.base.arrays import Floats


class Bounds(NamedTuple):
    """What the paper's theorem guarantees for one graph."""

    gamma_bar: float
    rate: float
    """λ₂(Q₁₁), per second. The bound printed in the paper's proof does not hold; this one does."""


def paper_bounds(
    shares: Floats, laplacian: Floats, alpha: float, beta: float, nullity: int
) -> Bounds:
    """For a balanced `laplacian`, which for the unbalanced theorem is L·V̄."""
    n, m, _ = shares.shape
    A = block_diag(*shares)
    L = np.kron(laplacian, np.eye(m))
    row = np.hstack(list(shares))
    coupling = beta * row.T @ row
    Q11 = alpha * (L + L.T) / 2 + coupling
    Q12 = (n * beta * A.T + alpha * L.T @ A.T + coupling @ A.T) / 2
    # Q₁₁ is zero exactly where all agents agree on a null vector of Σ Aᵢ.
    rate = float(np.linalg.eigvalsh(Q11)[min(nullity, n * m - 1)])
    if n == 1 or rate <= 0:
        return Bounds(0.0 if n == 1 else np.inf, max(rate, 0.0))
    excess = np.linalg.eigvalsh(Q12.T @ Q12 / rate - n * beta * A @ A.T)[-1]
    connectivity = np.linalg.eigvalsh(laplacian + laplacian.T)[1]
    return Bounds(max(2 * float(excess / connectivity), 0.0), rate)
