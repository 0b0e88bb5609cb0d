"""Some rows of a stack, as a stack that is cheap to send to a cluster's worker."""

import numpy as np

from napari_graphwire.core.particles import ImageStack
from napari_graphwire.io.stack import FileStack, LazyStack


class StackPart(LazyStack):
    """Row i is row `rows[i]` of `whole`."""

    whole: ImageStack
    rows: np.ndarray

    def __init__(self, whole: ImageStack, rows: np.ndarray) -> None:
        if isinstance(whole, StackPart):
            rows, whole = whole.rows[rows], whole.whole
        self.whole, self.rows = whole, rows
        self.shape = (len(rows), *whole.shape[1:])

    @property
    def in_files(self) -> bool:
        return isinstance(self.whole, FileStack)

    def read(self, rows: np.ndarray) -> np.ndarray:
        rows = self.rows[rows]
        in_a_row = len(rows) and np.all(np.diff(rows) == 1)
        images = self.whole[slice(int(rows[0]), int(rows[-1]) + 1) if in_a_row else rows]
        return images if isinstance(self.whole, LazyStack) else np.array(images, np.float32)

    def places(self) -> list[tuple[str, int]]:
        """Each image's file, and its index there."""
        assert isinstance(self.whole, FileStack)
        files, file_of, index = self.whole.files, self.whole.file_of, self.whole.index
        pairs = zip(file_of[self.rows].tolist(), index[self.rows].tolist(), strict=True)
        return [(str(files[number].path), place) for number, place in pairs]

    def __reduce__(self) -> tuple:
        """Only where the images lie travels, or the images if they lie in no file."""
        own: ImageStack
        if isinstance(self.whole, FileStack):
            used, file_of = np.unique(self.whole.file_of[self.rows], return_inverse=True)
            files = [self.whole.files[number] for number in used]
            own = FileStack(files or self.whole.files[:1], file_of, self.whole.index[self.rows])
        else:
            own = self[:]
        return StackPart, (own, np.arange(len(self), dtype=np.int32))
