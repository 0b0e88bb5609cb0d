"""What a simulation can be told."""

from pydantic import Field

from napari_graphwire.core.checked_model import CheckedModel


class SimulationSettings(CheckedModel):
    """How to make particles from a map."""

    count: int = Field(default=2000, ge=1, le=1_000_000, description="Number of images.")
    snr: float = Field(
        default=0.05, gt=0, description="Variance of the signal over that of the noise."
    )
    box: int | None = Field(default=None, ge=16, le=512, description="Image size; else the map's.")
    ctf: bool = Field(
        default=False, description="Apply an astigmatic CTF with 1 to 2.8 um of defocus."
    )
    colored_noise: bool = Field(
        default=False, description="Make the noise stronger at low frequency."
    )
    shift: float = Field(
        default=0, ge=0, le=0.1, description="Spread of the shifts, as a fraction of the box."
    )
    contrast_spread: float = Field(
        default=0, ge=0, le=0.9, description="Contrast varies by this share."
    )
    preferred: float = Field(
        default=0, ge=0, le=1, description="Share of particles in three common views."
    )
    side_views: float = Field(
        default=0,
        ge=0,
        le=1,
        description="Share of particles that lie on their side or, one in six, stand on end.",
    )
    junk: float = Field(default=0, ge=0, le=1, description="Share of boxes without a particle.")
    structured_junk: bool = Field(
        default=False,
        description="Junk is also ice, carbon, aggregates and broken particles; else it is empty.",
    )
    crowding: float = Field(
        default=0, ge=0, le=6, description="Mean number of other molecules round each particle."
    )
    ice_noise: float = Field(
        default=0, ge=0, le=2, description="Noise that passes the CTF, relative to the rest."
    )
    phase_shift_deg: float = Field(
        default=0, ge=0, le=180, description="Phase plate shift in the CTF."
    )
    hot_pixels: float = Field(
        default=0, ge=0, le=1, description="Share of images with a hot pixel."
    )
    swing: float = Field(
        default=0,
        ge=0,
        le=120,
        description="One end of the molecule swings through so many degrees.",
    )
    seed: int = Field(default=0, ge=0, description="The same seed gives the same images.")
