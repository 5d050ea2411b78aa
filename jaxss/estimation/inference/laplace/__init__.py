"""The Laplace approximation to the likelihood, with random effects integrated out."""

from jaxss.estimation.inference.laplace.effects import integrated

__all__ = ["integrated"]
