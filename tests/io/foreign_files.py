"""Small particle sets as other programs write them, made without the product's writers."""

from dataclasses import dataclass

import mrcfile
import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

MICROSCOPE = {"rlnVoltage": 300.0, "rlnSphericalAberration": 2.7, "rlnAmplitudeContrast": 0.1}
ANGLES, SHIFTS = (
    ["rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"],
    ["rlnOriginXAngst", "rlnOriginYAngst"],
)
PIXEL = 8.0


@dataclass
class Foreign:
    """Writes into `folder`. Origins are in pixels of 8 angstroms."""

    folder: object
    images: np.ndarray
    poses: np.ndarray
    origins: np.ndarray
    defocus: np.ndarray

    @property
    def count(self):
        return len(self.images)

    @property
    def box(self):
        return self.images.shape[-1]

    @property
    def turns(self):
        return Rotation.from_matrix(self.poses).inv()

    def path(self, name):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        return self.folder / name

    def stack(self, name="a.mrcs", pixel=PIXEL, images=None):
        with mrcfile.new(self.path(name), self.images if images is None else images) as mrc:
            mrc.set_image_stack()
            mrc.voxel_size = pixel
        return self.folder / name

    def table(self, stack="a.mrcs"):
        return pd.DataFrame(
            {
                "rlnImageName": [f"{row + 1}@{stack}" for row in range(self.count)],
                "rlnMicrographName": "mic.mrc",
                "rlnOpticsGroup": 1,
                **dict.fromkeys(["rlnDefocusU", "rlnDefocusV"], self.defocus),
                "rlnDefocusAngle": 0.0,
                **dict(zip(ANGLES, self.turns.as_euler("ZYZ", degrees=True).T, strict=True)),
                **dict(zip(SHIFTS, self.origins.T * PIXEL, strict=True)),
            }
        )

    def optics(self, binning=1):
        sizes = {"rlnImagePixelSize": PIXEL / binning, "rlnImageSize": self.box * binning}
        return pd.DataFrame([{"rlnOpticsGroup": 1} | MICROSCOPE | sizes])

    def old_table(self, binning=1):
        table = self.table().drop(columns=["rlnOpticsGroup", *SHIFTS])
        table[["rlnOriginX", "rlnOriginY"]] = self.origins * binning
        return table.assign(
            **MICROSCOPE, rlnMagnification=1e4, rlnDetectorPixelSize=PIXEL / binning
        )

    def star(self, name="a.star", **blocks):
        blocks = blocks or {"optics": self.optics(), "particles": self.table()}
        with self.path(name).open("w") as file:
            for title, table in blocks.items():
                file.write(f"\ndata_{title}\n\nloop_\n" + "".join(f"_{x}\n" for x in table))
                table.to_csv(file, sep=" ", header=False, index=False, float_format="%.6f")
        return self.folder / name

    def alignments(self, group="alignments3D", binning=1):
        return {
            f"{group}/pose": self.turns.as_rotvec(),
            f"{group}/shift": self.origins * binning,
            f"{group}/psize_A": np.full(self.count, PIXEL / binning),
        }

    def cs(self, more, binning=1):
        numbers = {"blob/psize_A": PIXEL / binning, "ctf/accel_kv": 300, "ctf/cs_mm": 2.7}
        numbers |= {"ctf/amp_contrast": 0.1, "ctf/df1_A": self.defocus, "ctf/df2_A": self.defocus}
        fields = {
            "uid": np.arange(self.count, dtype="u8"),
            "blob/path": np.full(self.count, self.stack("a.mrc").name.encode()),
            "blob/idx": np.arange(self.count, dtype="u4"),
            "blob/shape": np.full((self.count, 2), self.box * binning, "u4"),
            **{name: np.full(self.count, value, "f4") for name, value in numbers.items()},
            **{name: value.astype("f4") for name, value in more.items()},
        }
        records = np.empty(self.count, [(k, a.dtype, a.shape[1:]) for k, a in fields.items()])
        for name, values in fields.items():
            records[name] = values
        with self.path("a.cs").open("wb") as file:
            np.save(file, records)
        return self.folder / "a.cs"

    def cistem(self):
        phi, theta, psi = self.turns.as_euler("ZYZ", degrees=True).T
        x, y = -self.origins.T * PIXEL
        columns = {"PositionInStack": np.arange(self.count) + 1, "AnglePsi": psi, "AnglePhi": phi}
        columns |= {"AngleTheta": theta, "XShift": x, "YShift": y, "PixelSize": PIXEL}
        columns |= {"Defocus1": self.defocus, "Defocus2": self.defocus, "DefocusAngle": 0.0}
        columns |= {"MicroscopeVoltagekV": 300, "MicroscopeCsMM": 2.7, "AmplitudeContrast": 0.1}
        return self.star(**{"": pd.DataFrame(columns).add_prefix("cisTEM")})

    def spider(self, order="<"):
        line = 4 * self.box
        records = -(-1024 // line)
        header = np.zeros(records * self.box)
        header[[0, 1, 4, 11, 12, 21, 22]] = 1, self.box, 1, self.box, records, records * line, line
        first = header.copy()
        first[[23, 25]] = 2, self.count
        parts = [first, *(part for image in self.images for part in (header, image.ravel()))]
        np.concatenate(parts).astype(f"{order}f4").tofile(self.path("a.stk"))
        return self.folder / "a.stk"

    def ctf_rows(self):
        """cryoDRGN's, for the particles before they were binned by 4."""
        columns = 4 * self.box, PIXEL / 4, self.defocus, self.defocus, 0, 300, 2.7, 0.1, 0
        return np.stack(np.broadcast_arrays(*columns), axis=1)
