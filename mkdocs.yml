site_name: hpf-sweep
site_description: Harmonic studies of converter-rich distribution grids
use_directory_urls: false # so that the site also opens from a folder

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Tutorials:
      - tutorials/connection-study.md
      - tutorials/nightly.md
  - Reference:
      - reference/case.md
      - reference/elements.md
      - reference/converters.md
      - reference/rectifiers.md
      - reference/import.md
      - reference/study.md
      - reference/search.md
      - reference/placement.md
      - reference/running.md
      - reference/dataset.md
      - reference/analysis.md
      - reference/limits.md
      - reference/export.md
      - reference/scan.md
      - reference/explain.md
      - reference/influence.md
      - reference/sensitivity.md
      - reference/stability.md
      - reference/modes.md
      - reference/time-domain.md
      - reference/editors.md
      - reference/api.md
  - Methods:
      - methods/architecture.md
      - methods/toeplitz.md
      - methods/validation.md
      - methods/performance.md
