# `make docs` builds the manual into site/, with Zensical. That needs no network, and does not import
# lof_jax. A broken link, anchor or image fails the build.
site_name: lof-jax
site_description: 3D human motion from two cameras
# So that the built pages also open from disk.
use_directory_urls: false

nav:
  - Overview: index.md
  - Guide:
      - Getting started: tutorial.md
      - Commands: commands.md
      - Inputs: inputs.md
      - Outputs: outputs.md
      - Detection and tracking: detection.md
      - Calibration: calibrate.md
      - Checks and synchronisation: check.md
      - Limits: limits.md
  - Python:
      - Examples: python.md
      - API reference: api.md
  - Training:
      - Your own network: own-data.md
      - Training and evaluation: training.md
      - Datasets: datasets.md
  - Methods:
      - The whole-take fit: methods/whole-take.md
      - Joint angles and gait: methods/body.md
      - Triangulation: methods/triangulation.md
      - Networks: methods/network.md
  - Results:
      - Accuracy: accuracy.md
      - Speed: speed.md
      - The five papers: papers.md
  - Architecture: architecture.md

theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_symbol_type_heading: true
