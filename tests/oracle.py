"""Euler's method on the paper's dense Kronecker equations. It shares no code with the package."""

import numpy as np
from scipy.linalg import block_diag, null_space


def euler(name, shares, b, adjacencies, h, alpha, beta, gamma, x):
    """`adjacencies` has the matrix in force at each step; (i, j) > 0 where i listens to j."""
    n, m = b.shape
    A, b, ones = block_diag(*shares), b.ravel(), np.kron(np.ones((n, n)), np.eye(m))
    x = b.copy() if name == "dac" else x.ravel()
    y, v = A @ x - b, np.full(n, 1 / n)
    for adjacency in adjacencies:
        small = np.diag(adjacency.sum(axis=0)) - adjacency
        if name == "dist_known":
            v = null_space(small)[:, 0]
            v = v / v.sum()
        L = np.kron(small @ np.diag(v) if name.startswith("dist") else small, np.eye(m))
        if name == "dac":
            dx = -gamma * L @ x
        elif name == "grad":
            dx = -alpha * L @ x - beta * A.T @ ones @ (A @ x - b)
        else:
            dx = -alpha * L @ x - n * beta * A.T @ y
        x, y, v = x + h * dx, y + h * (A @ dx - gamma * L @ y), v - h * small @ v
    return x.reshape(n, m)


def logistic_optimum(data, ridge):
    """By Newton's method, on the pooled rows."""
    H, y = (np.concatenate([own[name] for own in data]) for name in "Hy")
    x = np.zeros(H.shape[1])
    for _ in range(50):
        p = 1 / (1 + np.exp(-H @ x))
        curvature = H.T * (p * (1 - p)) @ H + ridge * np.eye(len(x))
        x -= np.linalg.solve(curvature, H.T @ (p - y) + ridge * x)
    return x


def lasso_optimum(H, y, penalty):
    """By coordinate descent."""
    x = np.zeros(H.shape[1])
    for j in np.tile(np.arange(len(x)), 200):
        pull = H[:, j] @ (y - H @ x + H[:, j] * x[j])
        x[j] = np.sign(pull) * max(abs(pull) - penalty, 0) / (H[:, j] @ H[:, j])
    return x
