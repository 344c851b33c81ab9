site_name: napari-holefill
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
exclude_docs: "*.py"
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions: [pymdownx.superfences, pymdownx.highlight, toc]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            heading_level: 3
            members: false
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Start: index.md
  - Walk-throughs:
      - A depth frame: walkthroughs/depth.md
      - An elevation model: walkthroughs/elevation.md
      - A height map: walkthroughs/height-map.md
      - A microscopy stack: walkthroughs/stack.md
      - A lidar tile: walkthroughs/lidar.md
      - A mesh: walkthroughs/mesh.md
  - Using it:
      - Why is it missing?: causes.md
      - Photons, labels and spectra: values.md
      - Which method when: choosing.md
      - Realistic fills: samples.md
      - Measuring with error bars: measuring.md
      - The widgets: napari.md
      - Python: scripting.md
      - Scripting a viewer: viewer.md
      - The shell: shell.md
      - Batches, mosaics and settings: batches.md
      - Larger than memory: large-data.md
      - Formats and limits: formats.md
      - Microscopy and metrology files: formats-lab.md
  - Images:
      - The default: auto.md
      - All methods: methods.md
      - Films and volumes: volumes.md
      - Radial basis functions: rbf.md
      - Defects: defects.md
      - Denoising: denoising.md
      - Quality: quality.md
      - Images as meshes: image-meshes.md
  - Clouds and meshes:
      - Point clouds: points.md
      - Ground, water and terrain models: terrain.md
      - Large surveys: surveys.md
      - Methods for clouds: point-methods.md
      - Meshes: meshes.md
  - Benchmarks:
      - benchmarks/index.md
      - Images: benchmarks/images.md
      - Real holes: benchmarks/causes.md
      - Samples and error bars: benchmarks/samples.md
      - Large images: benchmarks/large.md
      - Point clouds: benchmarks/clouds.md
      - Meshes: benchmarks/meshes.md
      - The viewer: benchmarks/viewer.md
      - The papers and restoration: benchmarks/restoration.md
  - Reference:
      - Glossary: glossary.md
      - API: api.md
      - Bibliography: bibliography.md
      - Architecture: architecture.md
