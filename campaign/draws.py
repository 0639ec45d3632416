"""Seeded parts of models, with exact parameters."""

import random
from fractions import Fraction

import numpy as np

import qderive as qd

LOADS = ["1e-6", "1e-3", "0.1", "0.3", "0.5", "0.7", "0.9", "0.99", "0.9999"]


class Draws(random.Random):
    def load(self):
        return Fraction(self.choice(LOADS))

    def fraction(self, low=1, high=19):
        return Fraction(self.randint(low, high), 20)

    def rate(self):
        """One in six is stiff."""
        return self.fraction(5, 40) * Fraction(10) ** self.choice([0] * 10 + [-6, 6])

    def weights(self, size):
        drawn = [self.fraction() for _ in range(size)]
        return [each / sum(drawn) for each in drawn]

    def count(self, mean):
        """A law on counts with this mean, and the finite ones often on a lattice."""
        step = self.choice([1, 2, 3]) * (int(mean) + 1)
        first, second = self.weights(2)
        masses = {step: first * mean / step, 2 * step: second * mean / (2 * step)}
        return self.choice(
            [
                qd.Poisson(mean),
                qd.Geometric(mean, start=0),
                qd.Binomial(2 * step, mean / (2 * step)),
                qd.Finite({0: 1 - sum(masses.values()), **masses}),
            ]
        )

    def bounded(self):
        """A law on 1, 2, ... and its mean."""
        values = self.choice([[1], [2], [3], [1, 2], [2, 4], [1, 4]])
        masses = dict(zip(values, self.weights(len(values)), strict=True))
        return qd.Finite(masses), sum(value * mass for value, mass in masses.items())

    def slots(self):
        mean = 1 + self.fraction(2, 40)
        return self.bounded() if self.random() < 0.7 else (qd.Geometric(mean, start=1), mean)

    def phase_type(self):
        """A law on times and its mean. Erlang's matrix is defective."""
        rates, (first, second) = (self.rate(), self.rate()), self.weights(2)
        return self.choice(
            [
                (qd.Exponential(rates[0]), 1 / rates[0]),
                (qd.Erlang(2, rates[0]), 2 / rates[0]),
                (qd.HyperExponential([first, second], rates), first / rates[0] + second / rates[1]),
            ]
        )

    def time(self):
        scale = self.fraction(5, 40)
        others = [
            qd.Deterministic(scale),
            qd.Gamma("3/2", 3 / (2 * scale)),
            qd.Uniform(0, 2 * scale),
        ]
        return self.phase_type() if self.random() < 0.5 else (self.choice(others), scale)

    def moves(self):
        """A stochastic matrix and its stationary row: periodic, with a transient phase, or slow."""
        a, b = (self.fraction() * self.choice([1, 1, 1, Fraction(1, 1000)]) for _ in range(2))
        half, row = Fraction(1, 2), [b / (a + b), a / (a + b)]
        return self.choice(
            [
                ([[1 - a, a], [b, 1 - b]], row),
                ([[1 - a, a], [b, 1 - b]], row),
                ([[0, 1], [1, 0]], [half, half]),
                ([[1 - a, a, 0], [b, 1 - b, 0], [half, 0, half]], [*row, 0]),
            ]
        )

    def means(self, shares, mean):
        """Unlike means, one for each share, that average to ``mean``."""
        drawn = [self.fraction() for _ in shares]
        return [each * mean / np.dot(drawn, shares) for each in drawn]

    def stream(self, rate, batches=True):
        """An arrival process with this rate of customers."""
        batch, size = self.bounded() if batches and self.random() < 0.4 else (1, 1)
        if self.random() < 0.3:
            return qd.PoissonProcess(rate / size, batch=batch)
        if self.random() < 0.3:
            return qd.Renewal(qd.Erlang(2, 2 * rate / size), batch=batch)
        moves, shares = self.moves()
        generator = (np.array(moves, object) - np.eye(len(moves), dtype=int)) * rate
        return qd.MMPP(generator, self.means(shares, rate / size), batch=batch)
