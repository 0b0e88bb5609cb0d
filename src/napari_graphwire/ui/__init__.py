"""The napari face of the pipeline; the only package that imports napari, Qt or vispy."""
