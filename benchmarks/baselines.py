"""gdac on a lossy directed ring, written three ways without this package.

Agent i listens to i + 1. Each baseline takes `delays`, which yields one row a step with the delay
of each sender's message, or -1 where it is lost. Each looks at the error every tenth step, and
returns the agents' final states.
"""

from typing import NamedTuple

import numba
import numpy as np
import simpy

LONGEST_DELAY = 3
SAMPLE_EVERY = 10
SIZE = 5


class Ring(NamedTuple):
    A: np.ndarray
    b: np.ndarray
    h: float
    weight: float
    alpha: float
    beta: float
    gamma: float

    @property
    def solution(self):
        return np.linalg.solve(self.A.sum(axis=0), self.b.sum(axis=0))


def random_delays(agents, drop, seed=0):
    rng, shape = np.random.default_rng(seed), (max(1, 65_536 // agents), agents)
    while True:
        yield from np.where(rng.random(shape) < drop, -1, rng.integers(0, LONGEST_DELAY + 1, shape))


def errors(x, solution):
    return np.linalg.norm(x.mean(axis=0) - solution), np.linalg.norm(x - solution, axis=1).max()


def with_simpy(ring, delays, steps):
    """A process and a Store for each agent."""
    n, solution, trace = len(ring.b), ring.solution, []
    pull, mix = ring.h * ring.alpha * ring.weight, ring.h * ring.gamma * ring.weight
    env = simpy.Environment()
    stores = [simpy.Store(env) for _ in range(n)]
    states, fates = list(np.zeros_like(ring.b)), []

    def agent(i):
        A, descent = ring.A[i], -ring.h * n * ring.beta * ring.A[i].T
        x, y, newest = states[i], -ring.b[i], (-1, None, None)
        inbox, outbox = stores[i], stores[i - 1]

        def deliver(event):
            outbox.put(event.value)

        for step in range(steps):
            if fates[i] >= 0:
                env.timeout(fates[i] + 0.5, (step, x, y)).callbacks.append(deliver)
            yield env.timeout(1)
            for message in inbox.items:
                if message[0] > newest[0]:
                    newest = message
            inbox.items.clear()
            dx = descent @ y
            if newest[0] >= 0:
                dx += pull * (newest[1] - x)
                y = y + mix * (newest[2] - y)
            x, y = x + dx, y + A @ dx
            states[i] = x

    def monitor():
        for step in range(steps):
            fates[:] = next(delays).tolist()
            if step % SAMPLE_EVERY == 0:
                trace.append(errors(np.array(states), solution))
            yield env.timeout(1)

    env.process(monitor())
    for i in range(n):
        env.process(agent(i))
    env.run()
    return np.array(states)


def gossip_with_simpy(inputs, choices, steps, Part):
    """Push-sum on a two-way ring. `choices` holds each agent's generator. `Part` is the message."""
    n, env, trace = len(inputs), simpy.Environment(), []
    stores, states = [simpy.Store(env) for _ in range(n)], list(np.zeros_like(inputs))

    def deliver(event):
        to, part = event.value
        stores[to].put(part)

    def agent(i):
        total, weight, neighbours = inputs[i].copy(), 1.0, sorted([(i - 1) % n, (i + 1) % n])
        for _ in range(steps):
            part = Part(total=0.5 * total, weight=0.5 * weight)
            env.timeout(0.5, (neighbours[choices[i].integers(2)], part)).callbacks.append(deliver)
            total, weight = total - part.total, weight - part.weight
            yield env.timeout(1)
            for part in stores[i].items:
                total, weight = total + part.total, weight + part.weight
                states[i] = total / weight
            stores[i].items.clear()

    def monitor():
        for _ in range(0, steps, SAMPLE_EVERY):
            trace.append(errors(np.array(states), mean))
            yield env.timeout(SAMPLE_EVERY)

    mean = inputs.mean(axis=0)
    env.process(monitor())
    for i in range(n):
        env.process(agent(i))
    env.run()
    return np.array(states)


def with_numpy(ring, delays, steps):
    """All agents at once, with a short history of states in place of messages."""
    (n, m), solution, trace = ring.b.shape, ring.solution, []
    depth, senders = LONGEST_DELAY + 1, np.arange(n)
    gains = ring.h * ring.weight * np.repeat([ring.alpha, ring.gamma], m)
    descent = np.ascontiguousarray(-ring.h * n * ring.beta * ring.A.transpose(0, 2, 1))
    state = np.hstack([np.zeros((n, m)), -ring.b])
    x, y = state[:, :m], state[:, m:]
    history, inbox = np.zeros((depth, n, 2 * m)), np.zeros((n, 2 * m))
    # The last row takes the lost messages.
    due, newest, heard = np.full((depth + 1, n), -1), np.full(n, -1), np.zeros((n, 1))
    for step in range(steps):
        delay = next(delays)
        history[step % depth] = state
        due[np.where(delay < 0, depth, (step + delay) % depth), senders] = step
        fresh = np.flatnonzero(due[step % depth] > newest)
        newest[fresh] = sent = due[step % depth, fresh]
        inbox[fresh - 1] = history[sent % depth, fresh]
        heard[fresh - 1] = 1
        change = (inbox - state) * gains * heard
        change[:, :m] += np.einsum("ijk,ik->ij", descent, y)
        change[:, m:] += np.einsum("ijk,ik->ij", ring.A, change[:, :m])
        state += change
        if step % SAMPLE_EVERY == 0:
            trace.append(errors(x, solution))
    return x


@numba.njit
def _fused(A, b, pull, descent, mix, steps):
    # m is a constant, as it is in the compiled engine's laws.
    n, m = len(b), SIZE
    x, y, dx = np.zeros((n, m)), -b, np.empty(m)
    next_x, next_y = x.copy(), y.copy()
    for _ in range(steps):
        for i in range(n):
            heard = (i + 1) % n
            for j in range(m):
                column = 0.0
                for k in range(m):
                    column += A[i, k, j] * y[i, k]
                dx[j] = pull * (x[heard, j] - x[i, j]) - descent * column
            for j in range(m):
                row = 0.0
                for k in range(m):
                    row += A[i, j, k] * dx[k]
                next_x[i, j] = x[i, j] + dx[j]
                next_y[i, j] = y[i, j] + mix * (y[heard, j] - y[i, j]) + row
        x, next_x, y, next_y = next_x, x, next_y, y
    return x


def fused_by_hand(ring, delays, steps):
    """The limit: one compiled loop with no faults, messages or monitor. It ignores `delays`."""
    rate = ring.h * ring.weight
    descent = ring.h * len(ring.b) * ring.beta
    return _fused(ring.A, ring.b, rate * ring.alpha, descent, rate * ring.gamma, steps)
