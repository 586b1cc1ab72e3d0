name: napari-dtgv
display_name: DTGV fibre restoration
visibility: public
categories: ["Image Processing", "Measurement", "IO"]
contributions:
  commands:
    - id: napari-dtgv.direction
      title: Estimate the direction of fibres
      python_name: napari_dtgv.viewer.direction.widget:DirectionWidget
    - id: napari-dtgv.degrade
      title: Simulate blur and noise
      python_name: napari_dtgv.viewer.degrade:DegradeWidget
    - id: napari-dtgv.restore
      title: Remove blur and noise
      python_name: napari_dtgv.viewer.restore.widget:RestoreWidget
    - id: napari-dtgv.fibres
      title: Trace and measure single fibres
      python_name: napari_dtgv.viewer.fibres.widget:FibresWidget
    - id: napari-dtgv.cell
      title: Open a cell in two stains
      python_name: napari_dtgv.viewer.samples:cell
    - id: napari-dtgv.cell_stack
      title: Open a cell as a widefield z stack
      python_name: napari_dtgv.viewer.samples:cell_stack
    - id: napari-dtgv.phantom
      title: Open the fibre phantom
      python_name: napari_dtgv.viewer.samples:phantom
    - id: napari-dtgv.volume
      title: Open the fibre phantom in 3D
      python_name: napari_dtgv.viewer.samples:volume
    - id: napari-dtgv.channels
      title: Open two noisy channels with their optics
      python_name: napari_dtgv.viewer.samples:channels
    - id: napari-dtgv.shadowed
      title: Open a cell under a light sheet's shadows
      python_name: napari_dtgv.viewer.samples:shadowed
    - id: napari-dtgv.brick
      title: Open the brick wall
      python_name: napari_dtgv.viewer.samples:brick
    - id: napari-dtgv.grass
      title: Open the grass
      python_name: napari_dtgv.viewer.samples:grass
    - id: napari-dtgv.retina
      title: Open the retinal vessels
      python_name: napari_dtgv.viewer.samples:retina
    - id: napari-dtgv.read
      title: Open a microscope's file with its pixel size, channels and optics
      python_name: napari_dtgv.viewer.files:reader
    - id: napari-dtgv.write
      title: Save as OME-TIFF or OME-Zarr, with the settings
      python_name: napari_dtgv.viewer.saving:write
  readers:
    - command: napari-dtgv.read
      filename_patterns:
        ["*.tif", "*.tiff", "*.btf", "*.tf2", "*.tf8", "*.lsm", "*.stk", "*.ome", "*.nd2", "*.czi", "*.lif",
         "*.ims", "*.dv", "*.r3d", "*.mrc", "*.mrcs", "*.rec", "*.st", "*.zarr"]
      accepts_directories: true
  writers:
    - command: napari-dtgv.write
      display_name: OME, with the settings
      layer_types: ["image"]
      filename_extensions: [".ome.tif", ".ome.tiff", ".ome.zarr"]
  widgets:
    - command: napari-dtgv.direction
      display_name: Direction
    - command: napari-dtgv.degrade
      display_name: Degrade
    - command: napari-dtgv.restore
      display_name: Restore
    - command: napari-dtgv.fibres
      display_name: Fibres
  menus:
    napari/layers/measure:
      - command: napari-dtgv.direction
      - command: napari-dtgv.fibres
    napari/layers/data:
      - command: napari-dtgv.degrade
    napari/layers/filter:
      - command: napari-dtgv.restore
  sample_data:
    - command: napari-dtgv.cell
      key: cell
      display_name: Cell, in two stains
    - command: napari-dtgv.cell_stack
      key: cell_stack
      display_name: Cell, as a z stack
    - command: napari-dtgv.phantom
      key: phantom
      display_name: Fibre phantom
    - command: napari-dtgv.volume
      key: volume
      display_name: Fibre phantom in 3D
    - command: napari-dtgv.channels
      key: channels
      display_name: Two noisy channels
    - command: napari-dtgv.shadowed
      key: shadowed
      display_name: Cell, under a light sheet's shadows
    - command: napari-dtgv.brick
      key: brick
      display_name: Brick wall
    - command: napari-dtgv.grass
      key: grass
      display_name: Grass
    - command: napari-dtgv.retina
      key: retina
      display_name: Retinal vessels
