# scripts/generate.py writes the marked sections. Reinstall the package after any change here.
name: napari-holefill
display_name: Holefill
categories: [Image Processing, IO]
contributions:
  commands:
    - id: napari-holefill.read
      title: Open a range image or elevation model
      python_name: napari_holefill.plugin.files:get_reader
    - id: napari-holefill.write_image
      title: Save an image with its position and units
      python_name: napari_holefill.plugin.files:write_layer
    - id: napari-holefill.write_labels
      title: Save labels with their position and units
      python_name: napari_holefill.plugin.files:write_layer
    - id: napari-holefill.sample_motorcycle
      title: Open the motorcycle disparity
      python_name: napari_holefill.plugin.samples:motorcycle
    - id: napari-holefill.sample_cell
      title: Open the damaged cell
      python_name: napari_holefill.plugin.samples:damaged_cell
    - id: napari-holefill.sample_rocks
      title: Open the rock pile
      python_name: napari_holefill.plugin.samples:rocks
    - id: napari-holefill.fill
      title: Fill holes
      python_name: napari_holefill.plugin.widgets.fill:FillWidget
    - id: napari-holefill.compare
      title: Compare methods
      python_name: napari_holefill.plugin.widgets.compare:CompareWidget
    - id: napari-holefill.profile
      title: Profile through a hole
      python_name: napari_holefill.plugin.widgets.profile:ProfileWidget
    # generated commands
    - id: napari-holefill.fill_learned
      title: Learned texture (learned)
      python_name: napari_holefill.plugin.widgets.fill:learned_form
    - id: napari-holefill.fill_steered
      title: Steered spline (steered)
      python_name: napari_holefill.plugin.widgets.fill:steered_form
    - id: napari-holefill.fill_spline
      title: Biharmonic spline (spline)
      python_name: napari_holefill.plugin.widgets.fill:spline_form
    - id: napari-holefill.fill_background
      title: Background of a depth frame (background)
      python_name: napari_holefill.plugin.widgets.fill:background_form
    - id: napari-holefill.fill_pinc
      title: Prioritized normalized convolution (pinc)
      python_name: napari_holefill.plugin.widgets.fill:pinc_form
    - id: napari-holefill.fill_nc
      title: Normalized convolution (nc)
      python_name: napari_holefill.plugin.widgets.fill:nc_form
    - id: napari-holefill.fill_adaptive_nc
      title: Adaptive normalized convolution (adaptive-nc)
      python_name: napari_holefill.plugin.widgets.fill:adaptive_nc_form
    - id: napari-holefill.fill_nearest
      title: Nearest value (nearest)
      python_name: napari_holefill.plugin.widgets.fill:nearest_form
    # end generated
  readers:
    - command: napari-holefill.read
      filename_patterns: ["*.tif", "*.tiff", "*.png", "*.pfm", "*.asc", "*.hgt"]
      accepts_directories: false
  writers:
    - command: napari-holefill.write_image
      display_name: Image with position and units
      layer_types: [image]
      filename_extensions: [.tif, .tiff, .png, .pfm, .asc, .hgt, .npy]
    - command: napari-holefill.write_labels
      display_name: Labels with position and units
      layer_types: [labels]
      filename_extensions: [.tif, .tiff, .asc]
  sample_data:
    - command: napari-holefill.sample_motorcycle
      key: motorcycle
      display_name: Motorcycle disparity (real holes)
    - command: napari-holefill.sample_cell
      key: cell
      display_name: Damaged cell (microscopy)
    - command: napari-holefill.sample_rocks
      key: rocks
      display_name: Rock pile (simulated scan and truth)
  widgets:
    - command: napari-holefill.fill
      display_name: Fill holes
    - command: napari-holefill.compare
      display_name: Compare methods
    - command: napari-holefill.profile
      display_name: Profile through a hole
    # generated widgets
    - command: napari-holefill.fill_learned
      display_name: Learned texture (learned)
    - command: napari-holefill.fill_steered
      display_name: Steered spline (steered)
    - command: napari-holefill.fill_spline
      display_name: Biharmonic spline (spline)
    - command: napari-holefill.fill_background
      display_name: Background of a depth frame (background)
    - command: napari-holefill.fill_pinc
      display_name: Prioritized normalized convolution (pinc)
    - command: napari-holefill.fill_nc
      display_name: Normalized convolution (nc)
    - command: napari-holefill.fill_adaptive_nc
      display_name: Adaptive normalized convolution (adaptive-nc)
    - command: napari-holefill.fill_nearest
      display_name: Nearest value (nearest)
    # end generated
  submenus:
    - id: holefill_methods
      label: Fill holes by method
  menus:
    napari/layers/filter:
      - command: napari-holefill.fill
      - submenu: holefill_methods
    napari/layers/measure:
      - command: napari-holefill.compare
      - command: napari-holefill.profile
    holefill_methods:
      # generated menu
      - command: napari-holefill.fill_learned
      - command: napari-holefill.fill_steered
      - command: napari-holefill.fill_spline
      - command: napari-holefill.fill_background
      - command: napari-holefill.fill_pinc
      - command: napari-holefill.fill_nc
      - command: napari-holefill.fill_adaptive_nc
      - command: napari-holefill.fill_nearest
      # end generated
