"""What the steps up to the poses find out about the particles."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.per_particle import PER_PARTICLE
from napari_graphwire.graph.structures import Graph, Rewiring
from napari_graphwire.sorting.classes_3d import Class3D


@dataclass(frozen=True, eq=False)
class Prepared:
    """The particles at the working box.

    Attributes:
        images: (count, box, box) float16, protein white, not shifted or CTF corrected. With a
            subset, the others are read when they are indexed.
        pixel_size: Angstroms per working pixel; None if unknown.
        contrast: "white" or "dark": how protein looks in the input.
        radius_px: The particle's radius in working pixels.
        noise_power: (box // 2 + 1,) noise variance in each Fourier shell.
        snr: Estimated variance of the signal over that of the noise, at the working box.
        origins: (count, 2) first estimate of the (x, y) centring shifts, in working pixels.
        coefficients: (count, components) complex64 steerable principal components.
        frequencies: (components,) angular frequency of each, ascending.
        signal_power: (components,) variance of the signal in each, where that of the noise is 1.
        first_copy: (count,) the first row that holds the same image; its own unless a duplicate
            or a repeated pick. It is -1 for a broken image, which is blank here.
        rings: How the stated CTF agrees with the power spectrum; empty without a CTF.
        left_out: (count,) bool, the boxes that the graph leaves out. Only runs that an older
            release centred by their first map are saved with any.
        subset: The rising rows that the graph and the map are found on; None for all.
    """

    images: Any
    pixel_size: float | None
    contrast: str
    radius_px: float
    noise_power: np.ndarray
    snr: float
    origins: np.ndarray = field(metadata=PER_PARTICLE)
    coefficients: np.ndarray = field(metadata=PER_PARTICLE)
    frequencies: np.ndarray
    signal_power: np.ndarray
    first_copy: np.ndarray = field(metadata=PER_PARTICLE)
    warnings: tuple[str, ...] = ()
    rings: Evidence = field(default_factory=Evidence)
    left_out: np.ndarray | None = field(default=None, metadata=PER_PARTICLE)
    subset: np.ndarray | None = None

    @property
    def saved_copies(self) -> np.ndarray | None:
        """`first_copy` where the images that are held do not give it."""
        is_plain = np.array_equal(self.first_copy, np.arange(len(self.first_copy)))
        return None if self.subset is None and is_plain else self.first_copy

    @property
    def sign(self) -> int:
        """What makes the input's protein white."""
        return -1 if self.contrast == "dark" else 1

    @property
    def box(self) -> int:
        """The working box in pixels."""
        return self.images.shape[-1]


@dataclass(frozen=True, eq=False)
class Realigned:
    """What came of centring the particles on their neighbours.

    Attributes:
        moves: (count, 2) what that adds to the prepared origins, in working pixels.
        fit: (count,) the probability that a box fits the average of its like.
        graph: The first graph's edges in their order, and then the centred particles' new ones.
        scores: (edges,) float32 for that graph.
    """

    moves: np.ndarray = field(metadata=PER_PARTICLE)
    fit: np.ndarray = field(metadata=PER_PARTICLE)
    graph: Graph
    scores: np.ndarray


@dataclass(frozen=True, eq=False)
class Orientation:
    """Poses, and how far to trust them.

    Attributes:
        poses: (count, 3, 3) float32 in the asymmetric unit, before any flip of the hand; NaN for
            particles without a pose.
        origins: (count, 2) (x, y) centring shifts in working pixels.
        trust: (count,) the probability that a box holds the molecule, at that pose.
        weight: (count,) each particle's weight in the map; 0 for junk.
        half: (count,) 0 or 1: the half map that each particle belongs to.
        edges: The rewiring, updated from the poses if they were refined.
        reason: Why the run is reliable or not, in plain words.
        evidence: The figures behind that verdict.
        radius_px: The particle's radius in working pixels, as the map shows it unless it was given.
        shared_shell: The last Fourier shell in which the half maps are not independent.
        volume: ASPIRE's least-squares map, for the methods that use common lines.
        symmetry: The point group that was imposed.
        symmetry_found: The one that the data show, whatever was imposed; None if they do not tell.
        symmetry_support: For each larger group that was tested, about 1 if it holds and 0 if not.
        mixture: Whether the data show more than one molecule or state; None if they do not tell.
        class_number: (count,) each particle's class, from 1; None unless the run sorts. Its pose
            is then in the frame of that class's map.
        classes: The verdict and symmetry of each, the largest first. The run is reliable if all
            are, its radius is the largest, and its other fields are those of the first.
        input_support: (count,) from 0 to 1, how well the data bear out the pose that a particle
            came with; NaN if it had none. None unless the run started from the input's poses.
    """

    poses: np.ndarray = field(metadata=PER_PARTICLE)
    origins: np.ndarray = field(metadata=PER_PARTICLE)
    trust: np.ndarray = field(metadata=PER_PARTICLE)
    weight: np.ndarray = field(metadata=PER_PARTICLE)
    half: np.ndarray = field(metadata=PER_PARTICLE)
    edges: Rewiring
    reliable: bool
    reason: str
    evidence: Evidence
    radius_px: float
    shared_shell: int
    volume: np.ndarray | None = None
    symmetry: str = "C1"
    symmetry_found: str | None = None
    symmetry_support: dict[str, float] = field(default_factory=dict)
    mixture: bool | None = None
    class_number: np.ndarray | None = field(default=None, metadata=PER_PARTICLE)
    classes: tuple[Class3D, ...] = ()
    input_support: np.ndarray | None = field(default=None, metadata=PER_PARTICLE)

    @property
    def symmetries(self) -> tuple[str, ...]:
        """Of each class."""
        return tuple(each.symmetry for each in self.classes) or (self.symmetry,)

    @property
    def each_class(self) -> tuple[Class3D, ...]:
        """`classes`, or its only one if the run does not sort."""
        names = (each.name for each in fields(Class3D) if each.name != "has_map")
        return self.classes or (Class3D(**{name: getattr(self, name) for name in names}),)

    def of_class(self, number: int) -> Self:
        """As if that class were the only one, and the other particles had no pose."""
        own = np.asarray(self.class_number == number)
        return replace(
            self,
            poses=np.where(own[:, None, None], self.poses, np.float32(np.nan)),
            trust=self.trust * own,
            weight=self.weight * own,
            class_number=None,
            classes=(),
            **{k: v for k, v in vars(self.classes[number - 1]).items() if k != "has_map"},
        )
