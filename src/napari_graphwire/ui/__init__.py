"""The napari face of the pipeline; the only package that imports napari or Qt."""
