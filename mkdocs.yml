site_name: imreg
use_directory_urls: false
strict: true
theme: readthedocs
hooks: [scripts/site_pages.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            separate_signature: true
            docstring_options: { warnings: false }
nav:
  - imreg: index.md
  - Using it:
      - installing.md
      - tasks.md
      - not-found.md
      - command-line.md
      - python-api.md
      - reference.md
      - identify.md
      - mosaics.md
      - rigs.md
      - kitti.md
  - How it works:
      - stages.md
      - methods.md
      - architecture.md
      - core.md
      - contributing.md
  - Benchmarks:
      - benchmarks.md
      - benchmarks/images.md
      - benchmarks/speed.md
      - benchmarks/templates.md
      - benchmarks/sequences.md
      - benchmarks/mosaics.md
      - benchmarks/stereo.md
      - benchmarks/graphs.md
