"""How alike a map is to itself when it is turned: the self-rotation function, from half maps."""

import numpy as np
from scipy import fft, ndimage, optimize
from scipy.spatial.transform import Rotation

from napari_graphwire.compute.kernels import kernel
from napari_graphwire.images.fourier import centre_distance, radial_means, resample
from napari_graphwire.maps.halves import HalfMaps
from napari_graphwire.maps.masks import ball_mask

_POINTS = 1500  # at which the maps are compared
_SAMPLES_PER_CYCLE = 5  # enough for linear interpolation
_MOST_TURNS = 12  # so many of a group's rotations stand for all
_LEAST_AGREEMENT = 0.05  # half maps that agree less than this support no symmetry


class SelfRotation:
    """Both half maps in one band, with a flat spectrum and without their spherical part."""

    def __init__(self, maps: HalfMaps, first_shell: float, last_shell: float) -> None:
        shells = np.rint(fft.ifftshift(centre_distance(maps.box, 3))).astype(int)
        ball = ball_mask(maps.box, maps.radius_fraction)
        spectra = [fft.fftn(volume * ball) for volume in maps.plain]
        power = np.bincount(shells.ravel(), np.abs(sum(spectra)).ravel() ** 2)
        gain = np.sqrt(np.bincount(shells.ravel()) / (power + 1e-30))[shells]
        gain *= (shells >= round(first_shell)) & (shells <= round(last_shell))
        self.box = round(_SAMPLES_PER_CYCLE * last_shell)
        distance, self.halves = centre_distance(self.box, 3), []
        for spectrum in spectra:
            volume = resample(fft.ifftn(spectrum * gain).real, self.box, 3)
            profile = radial_means(volume)
            self.halves.append(volume - np.interp(distance, np.arange(len(profile)), profile))
        inside = np.argwhere(distance < maps.radius_fraction * self.box)[:, ::-1]
        rng = np.random.default_rng(0)
        self.points = rng.choice(inside, _POINTS) - self.box // 2 + rng.random((_POINTS, 3)) - 0.5
        self.whole = self.halves[0] + self.halves[1]

    def _at(self, volume: np.ndarray, points: np.ndarray, centre: np.ndarray) -> np.ndarray:
        places = np.ascontiguousarray(points + (centre * self.box + self.box // 2))
        found = np.empty(points.shape[:-1])
        _trilinear(volume, places.reshape(-1, 3), found.reshape(-1))
        return found / (np.linalg.norm(found, axis=-1, keepdims=True) + 1e-30)

    def likeness(self, turns: np.ndarray, centre: np.ndarray, count: int = _POINTS) -> np.ndarray:
        """(...,) correlation of the whole map with itself under (..., 3, 3) rotations."""
        points = self.points[:count]
        return self._at(self.whole, points @ turns, centre) @ self._at(self.whole, points, centre)

    def placed(
        self, group: np.ndarray, axes: np.ndarray, centre: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The axes and centre near these at which the group fits best."""
        some = group[1:][:: max(1, len(group) // 3)]
        # A cyclic group fits anywhere along its axis, so the centre only moves across that.
        across = np.eye(3) - axes.T @ group.mean(axis=0) @ axes

        def moved(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            turn = Rotation.from_rotvec(4 * step[:3] / self.box).as_matrix()
            return axes @ turn, centre + step[3:] @ across / self.box

        def cost(step: np.ndarray) -> float:
            frame, middle = moved(step)
            misfit = -self.likeness(frame.T @ some @ frame, middle, _POINTS // 3).mean()
            return float(misfit + 1e-3 * step @ step)

        options = {"eps": 0.05, "maxiter": 8}
        return moved(optimize.minimize(cost, np.zeros(6), method="L-BFGS-B", options=options).x)

    def support(self, turns: np.ndarray, centre: np.ndarray) -> float:
        """The share of the halves' agreement that the worst of (n, 3, 3) rotations keeps.

        A ring looks alike under any turn about its axis, so what arbitrary turns about the same
        axis keep does not count.
        """
        turns = turns[:: -(-len(turns) // _MOST_TURNS)]
        vectors = Rotation.from_matrix(turns).as_rotvec()
        units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        angles = np.arange(1, 8) * np.pi * (3 - np.sqrt(5))
        arbitrary = Rotation.from_rotvec((units[:, None] * angles[:, None]).reshape(-1, 3))
        own = self._at(self.halves[0], self.points, centre)
        unturned, turned, anyhow = (
            self._at(self.halves[1], self.points @ rotations, centre) @ own
            for rotations in (np.eye(3), turns, arbitrary.as_matrix())
        )
        base = anyhow.reshape(len(turns), -1).mean(axis=1)
        return float(np.min((turned - base) / np.maximum(unturned - base, _LEAST_AGREEMENT)))


@kernel
def _trilinear(volume: np.ndarray, places: np.ndarray, found: np.ndarray) -> None:
    """At (n, 3) (x, y, z) voxels, and 0 outside. It is quicker than SciPy's."""
    last = len(volume) - 1
    for n in range(len(places)):
        x, y, z = places[n, 0], places[n, 1], places[n, 2]
        total = 0.0
        if 0 <= x < last and 0 <= y < last and 0 <= z < last:
            i, j, k = int(z), int(y), int(x)
            for a in range(2):
                for b in range(2):
                    low, high = volume[i + a, j + b, k], volume[i + a, j + b, k + 1]
                    share = abs(i + 1 - a - z) * abs(j + 1 - b - y)
                    total += share * (low + (x - k) * (high - low))
        found[n] = total


def centre_of_mass(maps: HalfMaps) -> np.ndarray:
    """(3,) (x, y, z) as fractions of the box from its centre."""
    volume = sum(maps.plain) * ball_mask(maps.box, maps.radius_fraction)
    mass = np.maximum(ndimage.gaussian_filter(volume, 0.1 * maps.radius_fraction * maps.box), 0)
    return (np.array(ndimage.center_of_mass(mass**2 + 1e-30))[::-1] - maps.box // 2) / maps.box
