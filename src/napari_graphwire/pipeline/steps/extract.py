"""The extract step: cut the picks out, and carry over all that hung on the particles before."""

from dataclasses import replace

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress
from napari_graphwire.micrographs.passes import for_each
from napari_graphwire.micrographs.places import Extraction
from napari_graphwire.micrographs.stacks import cut_stack, listed_particles
from napari_graphwire.micrographs.tables import particles_star
from napari_graphwire.pipeline.carrying import carried_history, carrier
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import Run


def extract_particles(run: Run, handover: Handover, progress: Progress) -> Run:
    """Protein is white in them. If the boxes are as before, the finished steps hold."""
    picking, size, old = run.picking, run.extracted_size, run.extraction
    assert picking is not None
    if old and run.settings.pixel_size and size * old.box != run.particles.box * picking.box:
        raise GraphwireError(
            "The particles cannot be extracted again under another pixel size. Run the "
            "micrographs with it (--pixel-size)."
        )

    def cut(index: int) -> str:
        return cut_stack(picking, index, picking.picks(index), picking.box, size, handover.folder)

    indices = np.unique(picking.places[:, 0]).tolist()
    names = for_each(cut, indices, "Extracting particles", progress)
    table = particles_star(picking, dict(zip(indices, names, strict=True)), size)
    particles, new = listed_particles(table, handover.folder), Extraction.of(picking)
    if old and old.key == new.key:
        return replace(run.without("extend"), particles=particles)
    return replace(
        run,
        particles=particles,
        extraction=new,
        decisions=carrier(old, new)(run.decisions),
        start=run.start.carried(old, new) if old and run.start else None,
        history=carried_history(run.history, old, new),
    )
