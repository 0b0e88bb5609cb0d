"""Classes among the coordinates that unseen particles have along some modes.

A particle reads as its class's centre plus noise, whose size its image tells. Shares are fitted by
maximum likelihood, so a particle that is too faint to tell has no say in them. The noise follows
Student's t, as in Peel and McLachlan, Statistics and Computing 10, 2000.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import approx_fprime
from scipy.special import comb, logsumexp, softmax

from napari_graphwire.motion.prior import Likelihoods

_TAILS = 20  # degrees of freedom; a neighbour that lies over the mask gives a wild reading
_MOST_ROUNDS, _SETTLED = 300, 1e-6  # they end once the mean log likelihood gains less
_FIRST_CUTS = 0.15, 0.5, 0.85  # the quantiles at which a class is split to begin with
_LINE_STEPS = 9
_RIDGE = 1e-6


class Readings(NamedTuple):
    """Coordinates z give the (count, modes) `values` as `gains` z plus noise of variance 1."""

    values: np.ndarray
    gains: np.ndarray

    @classmethod
    def of(cls, found: Likelihoods) -> Self:
        ridge = _RIDGE * np.eye(found.precision.shape[-1])
        root = np.linalg.cholesky(found.precision + ridge)
        return cls(np.linalg.solve(root, found.information[..., None])[..., 0], root.mT)

    def part(self, rows: np.ndarray) -> "Readings":
        return Readings(self.values[rows], self.gains[rows])


class Mixture(NamedTuple):
    """(classes,) shares, (classes, modes) centres, and the noise's (modes, modes) true scale."""

    shares: np.ndarray
    centres: np.ndarray
    noise: np.ndarray

    def misfits(self, readings: Readings) -> tuple[np.ndarray, np.ndarray]:
        """(count, classes, modes) what each centre leaves, and its (count, classes) square."""
        away = readings.values[:, None] - (readings.gains @ self.centres.T).mT
        return away, np.sum(away @ np.linalg.inv(self.noise) * away, axis=-1)

    def logs(self, squares: np.ndarray) -> np.ndarray:
        """(count, classes) log likelihoods, with the shares."""
        fall = (_TAILS + len(self.noise)) / 2 * np.log1p(squares / _TAILS)
        return np.log(self.shares + 1e-12) - fall - np.linalg.slogdet(self.noise)[1] / 2

    def score(self, readings: Readings) -> np.ndarray:
        """(count,) log likelihoods."""
        return logsumexp(self.logs(self.misfits(readings)[1]), axis=1)

    def probabilities(self, readings: Readings) -> np.ndarray:
        """(count, classes)."""
        return softmax(self.logs(self.misfits(readings)[1]), axis=1)

    def least_distance(self, readings: Readings) -> float:
        """Between two centres, in deviations of a typical particle's noise."""
        first, second = np.triu_indices(len(self.shares), 1)
        seen = (readings.gains @ (self.centres[first] - self.centres[second]).T).mT
        return float(np.sqrt(np.sum(seen @ np.linalg.inv(self.noise) * seen, -1).mean(0).min()))


def fitted_mixture(readings: Readings, member: np.ndarray, is_line: bool = False) -> Mixture:
    """From the (count, classes) probabilities that the particles begin with.

    The classes of a line have equal shares and even steps, as the states of a motion might.
    """
    (values, gains), modes, count = readings, readings.values.shape[1], member.shape[1]
    weight, noise, last = member, np.eye(modes), -np.inf
    terms = np.vander(np.linspace(-1, 1, count), 2) if is_line else np.eye(count)
    spread = np.kron(terms, np.eye(modes))
    for _ in range(_MOST_ROUNDS):
        seen = gains.mT @ np.linalg.inv(noise)
        normal = (weight.T @ (seen @ gains).reshape(len(values), -1)).reshape(-1, modes, modes)
        sums = weight.T @ (seen @ values[..., None])[..., 0]
        whole = spread.T @ block_diag(*(normal + _RIDGE * np.eye(modes))) @ spread
        centres = spread @ np.linalg.solve(whole, spread.T @ sums.ravel())
        shares = np.full(count, 1 / count) if is_line else member.mean(axis=0)
        mixture = Mixture(shares, centres.reshape(count, modes), noise)
        away, squares = mixture.misfits(readings)
        logs = mixture.logs(squares)
        member, score = softmax(logs, axis=1), logsumexp(logs, axis=1).mean()
        if abs(score - last) < _SETTLED:
            break
        weight, last = member * (_TAILS + modes) / (_TAILS + squares), score
        flat = away.reshape(-1, modes)
        noise = flat.T * weight.ravel() @ flat / len(values) + _RIDGE * np.eye(modes)
    return mixture


def with_one_more(mixture: Mixture, readings: Readings) -> Mixture:
    """The likeliest that comes of splitting one class along the axis in which it varies most."""
    member, away = mixture.probabilities(readings), mixture.misfits(readings)[0]
    found = []
    for index, own in enumerate(member.T):
        along = away[:, index] @ np.linalg.eigh(away[:, index].T * own @ away[:, index])[1][:, -1]
        for cut in np.quantile(along, _FIRST_CUTS, weights=own + 1e-12, method="inverted_cdf"):
            split = np.column_stack([member, own * (along > cut)])
            split[:, index] -= split[:, -1]
            found.append(fitted_mixture(readings, split))
    return max(found, key=lambda each: each.score(readings).sum())


def gain_over_motion(mixture: Mixture, readings: Readings) -> float:
    """The log likelihood over that of an even spread along one axis.

    Further unknowns are paid for as in Schwarz, Annals of Statistics 6, 1978.
    """
    count, modes = mixture.centres.shape
    centres = mixture.centres - mixture.centres.mean(axis=0)
    along = mixture.probabilities(readings) @ centres @ np.linalg.svd(centres)[2][0]
    step = along.argsort().argsort() * _LINE_STEPS // len(along)
    line = fitted_mixture(readings, np.eye(_LINE_STEPS)[step], is_line=True)
    price = (count - 1 + (count - 2) * modes) * np.log(len(along)) / 2
    return float(np.sum(mixture.score(readings) - line.score(readings)) - price)


def share_errors(mixture: Mixture, readings: Readings) -> np.ndarray:
    """(classes,) standard errors, given that the centres and the noise are unknown too."""
    count, upper = len(mixture.shares), np.triu_indices(len(mixture.noise))

    def scores(values: np.ndarray) -> np.ndarray:
        shares, centres, noise = np.split(values, [count - 1, count - 1 + mixture.centres.size])
        scale = np.zeros_like(mixture.noise)
        scale[upper] = scale.T[upper] = noise
        whole = np.abs(np.append(shares, 1 - shares.sum()))
        return Mixture(whole, centres.reshape(count, -1), scale).score(readings)

    start = np.concatenate([mixture.shares[:-1], mixture.centres.ravel(), mixture.noise[upper]])
    slopes = approx_fprime(start, scores, 1e-6)
    own = np.linalg.pinv(slopes.T @ slopes)[: count - 1, : count - 1]
    return np.sqrt(np.abs(np.append(np.diag(own), own.sum()))).clip(max=0.5)


def occupancy(probability: np.ndarray, share: float) -> np.ndarray:
    """(copies + 1,) the share of the particles that have so many subunits in a class.

    `probability` is (count, copies), under the class's `share` of all subunits.
    """
    count, copies = probability.shape
    inside, outside = probability / share, (1 - probability) / (1 - share + 1e-12)
    likelihood = np.zeros((count, copies + 1))
    likelihood[:, 0] = 1
    for copy in range(copies):
        more = np.roll(likelihood, 1, axis=1) * inside[:, copy, None]
        likelihood = likelihood * outside[:, copy, None] + more
        likelihood /= likelihood.sum(axis=1, keepdims=True)
    likelihood /= comb(copies, np.arange(copies + 1))
    shares = np.full(copies + 1, 1 / (copies + 1))
    for _ in range(_MOST_ROUNDS):
        shares = shares * np.mean(likelihood / (likelihood @ shares + 1e-300)[:, None], axis=0)
    return shares
