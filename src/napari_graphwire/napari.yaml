name: napari-graphwire
display_name: Graphwire
visibility: public
categories: [Image Processing, IO, Simulation, Visualization]
contributions:
  commands:
    - id: napari-graphwire.read
      title: Open micrographs, particles, a map, an atomic model or a saved run
      python_name: napari_graphwire.ui.readers:get_reader
    - id: napari-graphwire.write
      title: Save as MRC or STAR
      python_name: napari_graphwire.ui.writers:write_image
    - id: napari-graphwire.pipeline
      title: Pipeline
      python_name: napari_graphwire.ui.panels.pipeline_panel:PipelinePanel
    - id: napari-graphwire.gallery
      title: Gallery
      python_name: napari_graphwire.ui.panels.images_panel:ImagesPanel
    - id: napari-graphwire.simulate
      title: Simulate
      python_name: napari_graphwire.ui.panels.simulate_panel:SimulatePanel
    - id: napari-graphwire.points
      title: Rewire points
      python_name: napari_graphwire.ui.panels.points_panel:PointsPanel
    - id: napari-graphwire.sample_particles
      title: Noisy particles
      python_name: napari_graphwire.ui.samples:particles
    - id: napari-graphwire.sample_micrographs
      title: Micrographs
      python_name: napari_graphwire.ui.samples:micrographs
    - id: napari-graphwire.sample_mixture
      title: Mixture with junk
      python_name: napari_graphwire.ui.samples:mixture
    - id: napari-graphwire.sample_partner
      title: Molecule with a partner
      python_name: napari_graphwire.ui.samples:partner
    - id: napari-graphwire.sample_moving
      title: Molecule that moves
      python_name: napari_graphwire.ui.samples:moving
    - id: napari-graphwire.sample_circle_low
      title: Circle, few random edges
      python_name: napari_graphwire.ui.samples:circle_low
    - id: napari-graphwire.sample_circle_medium
      title: Circle, more random edges
      python_name: napari_graphwire.ui.samples:circle_medium
    - id: napari-graphwire.sample_circle_high
      title: Circle, many random edges
      python_name: napari_graphwire.ui.samples:circle_high
    - id: napari-graphwire.sample_triangle_grid
      title: Triangle grid
      python_name: napari_graphwire.ui.samples:triangle_grid
    - id: napari-graphwire.sample_square_grid
      title: Square grid
      python_name: napari_graphwire.ui.samples:square_grid
    - id: napari-graphwire.sample_moebius
      title: Moebius strip
      python_name: napari_graphwire.ui.samples:moebius
  readers:
    - command: napari-graphwire.read
      # napari asks which reader to use wherever two claim a pattern, so folders, TIFF and .npy
      # files are left to its own. See ui/drops.py for micrographs among them.
      filename_patterns:
        ["*.star", "*.cs", "*.mrcs", "*.mrc", "*.map", "*.st", "*.txt", "*project.json",
         "*.stk", "*.spi", "*.xmp", "*.pkl", "*.csg", "*.par", "*.xmd",
         "*.star.gz", "*.mrcs.gz", "*.mrc.gz", "*.map.gz",
         "*.star.bz2", "*.mrcs.bz2", "*.mrc.bz2", "*.map.bz2",
         "*.pdb", "*.pdb1", "*.ent", "*.cif", "*.mmcif",
         "*.pdb.gz", "*.pdb1.gz", "*.ent.gz", "*.cif.gz", "*.mmcif.gz"]
  writers:
    - command: napari-graphwire.write
      display_name: MRC stack or volume, or particles with a STAR file
      layer_types: [image]
      filename_extensions: [".mrc", ".mrcs", ".map", ".star"]
  widgets:
    - command: napari-graphwire.pipeline
      display_name: Pipeline
    - command: napari-graphwire.gallery
      display_name: Gallery
    - command: napari-graphwire.simulate
      display_name: Simulate
    - command: napari-graphwire.points
      display_name: Rewire points
  sample_data:
    - command: napari-graphwire.sample_particles
      key: particles
      display_name: Noisy particles
    - command: napari-graphwire.sample_micrographs
      key: micrographs
      display_name: Micrographs
    - command: napari-graphwire.sample_mixture
      key: mixture
      display_name: Mixture with junk
    - command: napari-graphwire.sample_partner
      key: partner
      display_name: Molecule with a partner
    - command: napari-graphwire.sample_moving
      key: moving
      display_name: Molecule that moves
    - command: napari-graphwire.sample_circle_low
      key: circle-low
      display_name: Circle, few random edges
    - command: napari-graphwire.sample_circle_medium
      key: circle-medium
      display_name: Circle, more random edges
    - command: napari-graphwire.sample_circle_high
      key: circle-high
      display_name: Circle, many random edges
    - command: napari-graphwire.sample_triangle_grid
      key: triangle-grid
      display_name: Triangle grid
    - command: napari-graphwire.sample_square_grid
      key: square-grid
      display_name: Square grid
    - command: napari-graphwire.sample_moebius
      key: moebius
      display_name: Moebius strip
