"""Scales for a matrix's rows and columns that take its units out."""

import numpy as np

from sepleq_actors.base.arrays import Floats

_BALANCING_PASSES = 30


def equilibrate(sizes: Floats) -> tuple[Floats, Floats]:
    """r and c that bring all rows and columns of rᵢ·sizesᵢⱼ·cⱼ near to the same length.

    That product is the same whatever the units. Least squares on the logarithms (Curtis and Reid)
    removes them exactly, and balancing then stops a few tiny entries from deciding the result.
    """
    filled = sizes > 0
    logs = np.log(sizes, out=np.zeros_like(sizes), where=filled)
    in_row = np.maximum(filled.sum(axis=1), 1)
    shares = filled / in_row[:, None]
    # Each block of the matrix leaves one common factor free, which the small diagonal pins.
    normal = np.diag(filled.sum(axis=0) + 1e-9) - filled.T @ shares
    column_logs = np.linalg.solve(normal, shares.T @ logs.sum(axis=1) - logs.sum(axis=0))
    column_logs = np.clip(column_logs, -340, 340)
    shifted = np.where(filled, logs + column_logs, -np.inf)
    row_logs = -np.where(filled.any(axis=1), shifted.max(axis=1), 0.0)
    squares = np.exp(2 * (shifted + row_logs[:, None]))
    rows, columns = np.ones(len(sizes)), np.ones(sizes.shape[1])
    for _ in range(_BALANCING_PASSES):
        columns = inverse(rows @ squares)
        rows = inverse(squares @ columns)
    return np.exp(row_logs) * np.sqrt(rows), np.exp(column_logs) * np.sqrt(columns)


def inverse(lengths: Floats) -> Floats:
    """1 / length, and 1 for an empty row or column."""
    return 1 / np.where(lengths > 1e-290, lengths, 1.0)
