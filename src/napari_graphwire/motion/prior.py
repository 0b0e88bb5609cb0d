"""Where conformations lie among the modes' coordinates, and where each particle does."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp


class Likelihoods(NamedTuple):
    """What images alone say: coordinates z have the log likelihood h z - z P z / 2.

    Attributes:
        information: (count, modes) h.
        precision: (count, modes, modes) P. It is small for a motion that the view hides.
    """

    information: np.ndarray
    precision: np.ndarray

    def part(self, rows: slice | np.ndarray) -> "Likelihoods":
        return Likelihoods(self.information[rows], self.precision[rows])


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

    def posterior(self, readings: Likelihoods) -> Posterior:
        nodes, stiffness = self.nodes, np.linalg.inv(self.scatter)
        within = np.linalg.inv(readings.precision + stiffness)
        alone, kept = (within @ readings.information[..., None])[..., 0], within @ stiffness
        squares = (nodes[:, :, None] * nodes[:, None]).reshape(len(nodes), -1)
        cost = (stiffness - stiffness @ kept).reshape(len(alone), -1)
        logs = alone @ stiffness @ nodes.T - cost @ squares.T / 2
        total = logsumexp(logs, axis=1)
        share = np.exp(logs - total[:, None])
        node = share @ nodes
        among = (share @ squares).reshape(within.shape) - node[:, :, None] * node[:, None]
        gain = (
            total + (np.sum(alone * readings.information, axis=1) + np.linalg.slogdet(kept)[1]) / 2
        )
        mean = alone + (kept @ node[..., None])[..., 0]
        covariance = within + kept @ among @ kept.mT
        return Posterior(mean, covariance, share, gain - np.log(len(nodes)), within)

    def gain(self, readings: Likelihoods) -> np.ndarray:
        """The `Posterior`'s alone, and more quickly, for a prior that is `gaussian`."""
        root = np.linalg.cholesky(readings.precision + np.eye(len(self.scatter)))
        information, logs = readings.information.copy(), np.zeros(len(root))
        for k in range(information.shape[1]):
            information[:, k] = (
                information[:, k] - np.sum(root[:, k, :k] * information[:, :k], axis=1)
            ) / root[:, k, k]
            logs += information[:, k] ** 2 / 2 - np.log(root[:, k, k])
        return logs
