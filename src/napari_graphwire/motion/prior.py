"""Where conformations lie among the modes' coordinates, and where each particle does."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp


class Readings(NamedTuple):
    """What images alone say: coordinates z have the log likelihood pull z - z precision z / 2.

    Attributes:
        pull: (count, modes).
        precision: (count, modes, modes). It is small for a motion that the view hides.
    """

    pull: np.ndarray
    precision: np.ndarray

    def part(self, rows: slice | np.ndarray) -> "Readings":
        return Readings(self.pull[rows], self.precision[rows])


class Posterior(NamedTuple):
    """Some particles under a prior.

    Attributes:
        mean, covariance: (count, modes) and (count, modes, modes) of the coordinates.
        share: (count, nodes) the probability of each of the prior's nodes.
        gain: (count,) log likelihood over that of a rigid molecule.
        within: (count, modes, modes) the covariance once the node is known.
    """

    mean: np.ndarray
    covariance: np.ndarray
    share: np.ndarray
    gain: np.ndarray
    within: np.ndarray


class Prior(NamedTuple):
    """Equally likely (nodes, modes) states, each with one (modes, modes) `scatter` about it."""

    nodes: np.ndarray
    scatter: np.ndarray

    @classmethod
    def gaussian(cls, modes: int) -> Self:
        return cls(np.zeros((1, modes)), np.eye(modes))

    def posterior(self, readings: Readings) -> Posterior:
        nodes, stiffness = self.nodes, np.linalg.inv(self.scatter)
        within = np.linalg.inv(readings.precision + stiffness)
        alone, kept = (within @ readings.pull[..., None])[..., 0], within @ stiffness
        squares = (nodes[:, :, None] * nodes[:, None]).reshape(len(nodes), -1)
        cost = (stiffness - stiffness @ kept).reshape(len(alone), -1)
        logs = alone @ stiffness @ nodes.T - cost @ squares.T / 2
        total = logsumexp(logs, axis=1)
        share = np.exp(logs - total[:, None])
        node = share @ nodes
        among = (share @ squares).reshape(within.shape) - node[:, :, None] * node[:, None]
        gain = total + (np.sum(alone * readings.pull, axis=1) + np.linalg.slogdet(kept)[1]) / 2
        mean = alone + (kept @ node[..., None])[..., 0]
        covariance = within + kept @ among @ kept.mT
        return Posterior(mean, covariance, share, gain - np.log(len(nodes)), within)

    def gain(self, readings: Readings) -> np.ndarray:
        """The `Posterior`'s alone, and more quickly, for a prior that is `gaussian`."""
        root = np.linalg.cholesky(readings.precision + np.eye(len(self.scatter)))
        pull, logs = readings.pull.copy(), np.zeros(len(root))
        for k in range(pull.shape[1]):
            pull[:, k] = (pull[:, k] - np.sum(root[:, k, :k] * pull[:, :k], axis=1)) / root[:, k, k]
            logs += pull[:, k] ** 2 / 2 - np.log(root[:, k, k])
        return logs
