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
      - Which method when: choosing.md
      - The widgets: napari.md
      - Python: scripting.md
      - Scripting a viewer: viewer.md
      - The shell: shell.md
      - Batches and settings: batches.md
      - Larger than memory: large-data.md
      - Formats and limits: formats.md
  - Methods:
      - The default: auto.md
      - Images: methods.md
      - Volumes: volumes.md
      - Point clouds: points.md
      - Meshes: meshes.md
      - Radial basis functions: rbf.md
      - Defects: defects.md
      - Denoising: denoising.md
      - Quality: quality.md
      - Images as meshes: image-meshes.md
  - Reference:
      - API: api.md
      - Architecture: architecture.md
  - Benchmarks:
      - benchmarks/index.md
      - benchmarks/images.md
      - benchmarks/causes.md
      - benchmarks/large.md
      - benchmarks/clouds.md
      - benchmarks/meshes.md
      - benchmarks/restoration.md
