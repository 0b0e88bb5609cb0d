"""How a map is drawn, on the screen and in figures."""

from typing import Any, Literal

from pydantic import Field, field_validator

from napari_graphwire.core.checked_model import CheckedModel

Coloring = Literal["auto", "plain", "resolution", "motion", "model"]


class MapLook(CheckedModel):
    """Lengths are in angstroms from the centre of the box, or in pixels without a pixel size."""

    level: float | None = Field(
        default=None, description="The contour level, in the map's own values; else automatic."
    )
    sharpened: bool | None = Field(
        default=None,
        description="Draw the sharpened map; else only at full size, or with a given B-factor.",
    )
    dust: bool = Field(default=False, description="Draw the specks beside the molecule too.")
    coloring: Coloring = Field(
        default="auto",
        description="By local resolution or by motion, or see-through with the atomic model. "
        "auto takes the model if one fits.",
    )
    clip: tuple[float, float, float, float] | None = Field(
        default=None, description="Cut away all that lies further than D along (X, Y, Z)."
    )
    view: tuple[float, float, float] | None = Field(
        default=None, description="The side to look from, in RELION's angles."
    )
    centre: tuple[float, float, float] | None = Field(
        default=None, description="The point in the middle of the picture."
    )
    width: float | None = Field(
        default=None, gt=0, description="The picture's width; else the whole molecule fits."
    )

    @field_validator("clip")
    @classmethod
    def _has_direction(cls, plane: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if plane is not None and not any(plane[:3]):
            raise ValueError("its direction must not be zero")
        return plane

    def but(self, **changes: Any) -> "MapLook":
        return MapLook(**dict(self) | changes)

    @property
    def without_camera(self) -> "MapLook":
        return self.but(view=None, centre=None, width=None)


AUTOMATIC = MapLook()
