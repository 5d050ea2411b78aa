"""Models of a user's own, whose answers are known in closed form."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import jaxss as ss

X = np.linspace(-1, 3, 30)
DESIGN = np.column_stack([np.ones(30), X])
LINE = {"x": X, "y": 1 + 2 * X + np.random.default_rng(1).normal(0, 0.5, 30)}
COVARIANCE = 0.25 * np.linalg.inv(DESIGN.T @ DESIGN)


def least_squares(y):
    return np.linalg.lstsq(DESIGN, np.transpose(y))[0].T


class Line(eqx.Module):
    a: ss.Param = ss.Param(0.0)
    b: ss.Param = ss.Param(1.0, (-20, 20))
    sd: ss.Param = ss.Param(0.5, phase=0)

    def pointwise(self, data):
        return {"y": norm.logpdf(data["y"], self.a + self.b * data["x"], self.sd)}

    def objective(self, data):
        return -self.pointwise(data)["y"].sum()

    def derived(self, data):
        return {"at_five": self.a + 5 * self.b}

    def simulate(self, data, random):
        return {"y": random.normal(self.a + self.b * data["x"], self.sd)}


class LocalLevel(eqx.Module):
    """A random walk from zero, seen with error."""

    level: ss.Param = ss.Param(np.zeros(40))
    log_walk: ss.Param = ss.Param(0.0, (-5, 3))
    log_noise: ss.Param = ss.Param(0.0, (-5, 3))

    def objective(self, data):
        steps = norm.logpdf(jnp.diff(self.level, prepend=0), 0, jnp.exp(self.log_walk))
        return -steps.sum() - norm.logpdf(data["y"], self.level, jnp.exp(self.log_noise)).sum()

    def derived(self, data):
        return {"last": self.level[-1]}


def kalman(log_sds, y):
    """The negative log-likelihood, and the last level's mean and variance."""
    (walk, noise), mean, variance, total = np.exp(2 * np.asarray(log_sds)), 0.0, 0.0, 0.0
    for value in y:
        variance += walk
        total += 0.5 * (np.log(2 * np.pi * (variance + noise)) + (value - mean) ** 2 / (variance + noise))
        gain = variance / (variance + noise)
        mean, variance = mean + gain * (value - mean), (1 - gain) * variance
    return total, mean, variance
