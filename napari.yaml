# scripts/generate.py writes the marked sections. Reinstall the package after any change here.
name: napari-holefill
display_name: Holefill
categories: [Image Processing, IO]
contributions:
  commands:
    - id: napari-holefill.read
      title: Open a range image, an elevation model, a point cloud or a mesh
      python_name: napari_holefill.plugin.files:get_reader
    - id: napari-holefill.write_image
      title: Save an image with its position and units
      python_name: napari_holefill.plugin.files:write_layer
    - id: napari-holefill.write_labels
      title: Save labels with their position and units
      python_name: napari_holefill.plugin.files:write_layer
    - id: napari-holefill.write_points
      title: Save points as one cloud
      python_name: napari_holefill.plugin.files:write_points
    - id: napari-holefill.write_surfaces
      title: Save a mesh with its patches
      python_name: napari_holefill.plugin.files:write_surfaces
    - id: napari-holefill.sample_photograph
      title: Open the scratched photograph
      python_name: napari_holefill.plugin.samples:photograph
    - id: napari-holefill.sample_mesh
      title: Open the broken pot
      python_name: napari_holefill.plugin.samples:mesh
    - id: napari-holefill.sample_lidar
      title: Open the lidar survey
      python_name: napari_holefill.plugin.samples:lidar
    - id: napari-holefill.sample_motorcycle
      title: Open the motorcycle disparity
      python_name: napari_holefill.plugin.samples:motorcycle
    - id: napari-holefill.sample_cell
      title: Open the damaged cell
      python_name: napari_holefill.plugin.samples:damaged_cell
    - id: napari-holefill.sample_stack
      title: Open the damaged stack
      python_name: napari_holefill.plugin.samples:stack
    - id: napari-holefill.sample_film
      title: Open the damaged film
      python_name: napari_holefill.plugin.samples:film
    - id: napari-holefill.sample_rocks
      title: Open the rock pile
      python_name: napari_holefill.plugin.samples:rocks
    - id: napari-holefill.fill
      title: Fill holes
      python_name: napari_holefill.plugin.widgets.fill_holes:FillWidget
    - id: napari-holefill.batch
      title: Fill many files
      python_name: napari_holefill.plugin.widgets.common.batch:BatchWidget
    - id: napari-holefill.compare
      title: Compare methods
      python_name: napari_holefill.plugin.widgets.image.fill:CompareWidget
    - id: napari-holefill.profile
      title: Profile through a hole
      python_name: napari_holefill.plugin.widgets.image.profile_widget:ProfileWidget
    - id: napari-holefill.measure
      title: Measure with error bars
      python_name: napari_holefill.plugin.widgets.image.measure:MeasureWidget
    - id: napari-holefill.points
      title: Find holes in a point cloud
      python_name: napari_holefill.plugin.widgets.geometry.cloud:CloudWidget
    - id: napari-holefill.mesh
      title: Find holes in a mesh
      python_name: napari_holefill.plugin.widgets.geometry.mesh:MeshWidget
    - id: napari-holefill.import
      title: Import range data
      python_name: napari_holefill.plugin.widgets.common.importer:ImportWidget
    - id: napari-holefill.convert
      title: Convert between points and images
      python_name: napari_holefill.plugin.widgets.geometry.convert:ConvertWidget
    - id: napari-holefill.denoise
      title: Denoise
      python_name: napari_holefill.plugin.widgets.restoration.denoise:DenoiseWidget
    - id: napari-holefill.defects
      title: Find defects
      python_name: napari_holefill.plugin.widgets.restoration.defects:DefectsWidget
    - id: napari-holefill.quality
      title: Measure quality
      python_name: napari_holefill.plugin.widgets.restoration.quality:QualityWidget
    - id: napari-holefill.mesh_image
      title: Mesh an image
      python_name: napari_holefill.plugin.widgets.restoration.image_mesh:MeshImageWidget
    - id: napari-holefill.restore_image
      title: Restore an image from its mesh
      python_name: napari_holefill.plugin.widgets.restoration.image_mesh:RestoreWidget
    # generated commands
    - id: napari-holefill.fill_learned
      title: Image - Learned texture (learned)
      python_name: napari_holefill.plugin.widgets.image.fill:learned_form
    - id: napari-holefill.fill_steered
      title: Image - Steered spline (steered)
      python_name: napari_holefill.plugin.widgets.image.fill:steered_form
    - id: napari-holefill.fill_spline
      title: Image - Biharmonic spline (spline)
      python_name: napari_holefill.plugin.widgets.image.fill:spline_form
    - id: napari-holefill.fill_kriging
      title: Image - Kriging (kriging)
      python_name: napari_holefill.plugin.widgets.image.fill:kriging_form
    - id: napari-holefill.fill_background
      title: Image - Background of a depth frame (background)
      python_name: napari_holefill.plugin.widgets.image.fill:background_form
    - id: napari-holefill.fill_pinc
      title: Image - Prioritized normalized convolution (pinc)
      python_name: napari_holefill.plugin.widgets.image.fill:pinc_form
    - id: napari-holefill.fill_nc
      title: Image - Normalized convolution (nc)
      python_name: napari_holefill.plugin.widgets.image.fill:nc_form
    - id: napari-holefill.fill_adaptive_nc
      title: Image - Adaptive normalized convolution (adaptive-nc)
      python_name: napari_holefill.plugin.widgets.image.fill:adaptive_nc_form
    - id: napari-holefill.fill_csrbf
      title: Image - Compactly supported RBF (csrbf)
      python_name: napari_holefill.plugin.widgets.image.fill:csrbf_form
    - id: napari-holefill.fill_lcsrbf
      title: Image - Local compactly supported RBF (lcsrbf)
      python_name: napari_holefill.plugin.widgets.image.fill:lcsrbf_form
    - id: napari-holefill.fill_nearest
      title: Image - Nearest value (nearest)
      python_name: napari_holefill.plugin.widgets.image.fill:nearest_form
    - id: napari-holefill.points_kriging
      title: Points - Kriging (kriging)
      python_name: napari_holefill.plugin.widgets.geometry.cloud:kriging_form
    - id: napari-holefill.points_imls
      title: Points - Improved moving least squares (imls)
      python_name: napari_holefill.plugin.widgets.geometry.cloud:imls_form
    - id: napari-holefill.points_mls
      title: Points - Moving least squares (mls)
      python_name: napari_holefill.plugin.widgets.geometry.cloud:mls_form
    - id: napari-holefill.points_idw
      title: Points - Inverse distance weighting (idw)
      python_name: napari_holefill.plugin.widgets.geometry.cloud:idw_form
    - id: napari-holefill.points_nearest
      title: Points - Nearest height (nearest)
      python_name: napari_holefill.plugin.widgets.geometry.cloud:nearest_form
    - id: napari-holefill.mesh_fair
      title: Mesh - Fair patch (fair)
      python_name: napari_holefill.plugin.widgets.geometry.mesh:fair_form
    - id: napari-holefill.mesh_csrbf
      title: Mesh - Compactly supported RBF (csrbf)
      python_name: napari_holefill.plugin.widgets.geometry.mesh:csrbf_form
    - id: napari-holefill.mesh_flat
      title: Mesh - Triangulation only (flat)
      python_name: napari_holefill.plugin.widgets.geometry.mesh:flat_form
    # end generated
  readers:
    - command: napari-holefill.read
      # generated patterns
      filename_patterns:
        ["*.tif", "*.tiff", "*.png", "*.nc", "*.nc4", "*.img", "*.jp2", "*.bil", "*.flt", "*.bsq",
         "*.bip", "*.gpkg", "*.ers", "*.sdat", "*.grd", "*.pix", "*.dt0", "*.dt1", "*.dt2", "*.vrt",
         "*.dem", "*.adf", "*.bt", "*.ter", "*.gtx", "*.hf2", "*.ntf", "*.cub", "*.grb", "*.grb2",
         "*.grib", "*.grib2", "*.pgm", "*.ppm", "*.pnm", "*.pfm", "*.asc", "*.hgt", "*.x3p",
         "*.gwy", "*.mrc", "*.mrcs", "*.rec", "*.st", "*.ali", "*.map", "*.ccp4", "*.czi", "*.nd2",
         "*.lif", "*.lsm", "*.nii", "*.nii.gz", "*.fits", "*.fit", "*.fts", "*.fits.gz", "*.fz",
         "*.sur", "*.opd", "*.opdx", "*.plu", "*.apx", "*.plux", "*.al3d", "*.frt", "*.datx",
         "*.di", "*.spm", "*.ibw", "*.jpk", "*.nid", "*.ezd", "*.mdt", "*.mi", "*.bcr", "*.bcrf",
         "*.vk3", "*.vk4", "*.vk6", "*.vk7", "*.zon", "*.zmg", "*.lext", "*.oir", "*.poir",
         "*.os3d", "*.tmd", "*.sdf", "*.mnt", "*.nms", "*.qep", "*.hfm", "*.stp", "*.top", "*.tom",
         "*.cur", "*.000", "*.001", "*.002", "*.003", "*.004", "*.005", "*.006", "*.007", "*.008",
         "*.009", "*.las", "*.laz", "*.ply", "*.pcd", "*.xyz", "*.pts", "*.ptx", "*.e57", "*.obj",
         "*.stl", "*.off", "*.glb", "*.gltf", "*.3mf", "*.vtk", "*.vtu", "*.vtp", "*.imesh"]
      # end generated
      accepts_directories: false
  writers:
    - command: napari-holefill.write_image
      display_name: Image with position and units
      layer_types: [image]
      # generated image extensions
      filename_extensions:
        [".tif", ".tiff", ".zarr", ".png", ".nc", ".nc4", ".cdf", ".img", ".jp2", ".bil", ".flt",
         ".bsq", ".bip", ".gpkg", ".ers", ".rst", ".sdat", ".grd", ".pix", ".dt0", ".dt1", ".dt2",
         ".pgm", ".ppm", ".pnm", ".pfm", ".asc", ".hgt", ".npy", ".x3p", ".gwy", ".mrc", ".mrcs",
         ".rec", ".st", ".ali", ".map", ".ccp4", ".nii", ".nii.gz", ".fits", ".fit", ".fts",
         ".fits.gz", ".pcd", ".ply"]
      # end generated
    - command: napari-holefill.write_labels
      display_name: Labels with position and units
      layer_types: [labels]
      # generated labels extensions
      filename_extensions:
        [".tif", ".tiff", ".png", ".asc"]
      # end generated
    - command: napari-holefill.write_points
      display_name: Point cloud
      layer_types: [points+]
      # generated points extensions
      filename_extensions:
        [".laz", ".las", ".ply", ".pcd", ".xyz", ".csv", ".txt"]
      # end generated
    - command: napari-holefill.write_surfaces
      display_name: Mesh
      layer_types: [surface+]
      # generated surface extensions
      filename_extensions:
        [".ply", ".obj", ".stl", ".off", ".glb", ".gltf", ".3mf", ".vtk", ".vtu"]
      # end generated
  sample_data:
    - command: napari-holefill.sample_motorcycle
      key: motorcycle
      display_name: Motorcycle disparity (real holes)
    - command: napari-holefill.sample_cell
      key: cell
      display_name: Damaged cell (microscopy)
    - command: napari-holefill.sample_stack
      key: stack
      display_name: Nuclei in 3-D (simulated stack)
    - command: napari-holefill.sample_film
      key: film
      display_name: Crawling cells (simulated film)
    - command: napari-holefill.sample_rocks
      key: rocks
      display_name: Rock pile (simulated scan and truth)
    - command: napari-holefill.sample_lidar
      key: lidar
      display_name: Lidar survey (simulated)
    - command: napari-holefill.sample_photograph
      key: photograph
      display_name: Scratched photograph
    - command: napari-holefill.sample_mesh
      key: pot
      display_name: Broken pot (simulated mesh)
  widgets:
    - command: napari-holefill.fill
      display_name: Fill holes
    - command: napari-holefill.points
      display_name: Find holes in a point cloud
    - command: napari-holefill.mesh
      display_name: Find holes in a mesh
    - command: napari-holefill.batch
      display_name: Fill many files
    - command: napari-holefill.compare
      display_name: Compare methods
    - command: napari-holefill.profile
      display_name: Profile through a hole
    - command: napari-holefill.measure
      display_name: Measure with error bars
    - command: napari-holefill.import
      display_name: Import range data
    - command: napari-holefill.convert
      display_name: Convert between points and images
    - command: napari-holefill.denoise
      display_name: Denoise
    - command: napari-holefill.defects
      display_name: Find defects
    - command: napari-holefill.quality
      display_name: Measure quality
    - command: napari-holefill.mesh_image
      display_name: Mesh an image
    - command: napari-holefill.restore_image
      display_name: Restore an image from its mesh
    # generated widgets
    - command: napari-holefill.fill_learned
      display_name: Image - Learned texture (learned)
    - command: napari-holefill.fill_steered
      display_name: Image - Steered spline (steered)
    - command: napari-holefill.fill_spline
      display_name: Image - Biharmonic spline (spline)
    - command: napari-holefill.fill_kriging
      display_name: Image - Kriging (kriging)
    - command: napari-holefill.fill_background
      display_name: Image - Background of a depth frame (background)
    - command: napari-holefill.fill_pinc
      display_name: Image - Prioritized normalized convolution (pinc)
    - command: napari-holefill.fill_nc
      display_name: Image - Normalized convolution (nc)
    - command: napari-holefill.fill_adaptive_nc
      display_name: Image - Adaptive normalized convolution (adaptive-nc)
    - command: napari-holefill.fill_csrbf
      display_name: Image - Compactly supported RBF (csrbf)
    - command: napari-holefill.fill_lcsrbf
      display_name: Image - Local compactly supported RBF (lcsrbf)
    - command: napari-holefill.fill_nearest
      display_name: Image - Nearest value (nearest)
    - command: napari-holefill.points_kriging
      display_name: Points - Kriging (kriging)
    - command: napari-holefill.points_imls
      display_name: Points - Improved moving least squares (imls)
    - command: napari-holefill.points_mls
      display_name: Points - Moving least squares (mls)
    - command: napari-holefill.points_idw
      display_name: Points - Inverse distance weighting (idw)
    - command: napari-holefill.points_nearest
      display_name: Points - Nearest height (nearest)
    - command: napari-holefill.mesh_fair
      display_name: Mesh - Fair patch (fair)
    - command: napari-holefill.mesh_csrbf
      display_name: Mesh - Compactly supported RBF (csrbf)
    - command: napari-holefill.mesh_flat
      display_name: Mesh - Triangulation only (flat)
    # end generated
  submenus:
    - id: holefill_methods
      label: Fill an image by method
    - id: holefill_point_methods
      label: Fill a point cloud by method
    - id: holefill_mesh_methods
      label: Fill a mesh by method
  menus:
    napari/layers/filter:
      - command: napari-holefill.fill
        group: holefill_1_main
      - command: napari-holefill.points
        group: holefill_1_main
      - command: napari-holefill.mesh
        group: holefill_1_main
      - command: napari-holefill.defects
        group: holefill_1_main
      - command: napari-holefill.denoise
        group: holefill_1_main
      - submenu: holefill_methods
        group: holefill_2_methods
      - submenu: holefill_point_methods
        group: holefill_2_methods
      - submenu: holefill_mesh_methods
        group: holefill_2_methods
    napari/file/io_utilities:
      - command: napari-holefill.import
      - command: napari-holefill.batch
    napari/layers/layer_type:
      - command: napari-holefill.convert
      - command: napari-holefill.mesh_image
      - command: napari-holefill.restore_image
    napari/layers/measure:
      - command: napari-holefill.measure
      - command: napari-holefill.quality
      - command: napari-holefill.compare
      - command: napari-holefill.profile
    holefill_methods:
      # generated image menu
      - command: napari-holefill.fill_learned
      - command: napari-holefill.fill_steered
      - command: napari-holefill.fill_spline
      - command: napari-holefill.fill_kriging
      - command: napari-holefill.fill_background
      - command: napari-holefill.fill_pinc
      - command: napari-holefill.fill_nc
      - command: napari-holefill.fill_adaptive_nc
      - command: napari-holefill.fill_csrbf
      - command: napari-holefill.fill_lcsrbf
      - command: napari-holefill.fill_nearest
      # end generated
    holefill_point_methods:
      # generated points menu
      - command: napari-holefill.points_kriging
      - command: napari-holefill.points_imls
      - command: napari-holefill.points_mls
      - command: napari-holefill.points_idw
      - command: napari-holefill.points_nearest
      # end generated
    holefill_mesh_methods:
      # generated mesh menu
      - command: napari-holefill.mesh_fair
      - command: napari-holefill.mesh_csrbf
      - command: napari-holefill.mesh_flat
      # end generated
