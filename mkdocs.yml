site_name: hpf-sweep
site_description: Harmonic studies of converter-rich distribution grids
hooks: [docs/notebooks.py]
exclude_docs: |
  *.py
  __pycache__/
extra_css: [site.css]
use_directory_urls: false # so that the site also opens from a folder

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy]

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
  - Home: index.md
  - Tutorials:
      - tutorials/own-network.md
      - tutorials/connection-study.md
      - tutorials/hosting-capacity.md
      - tutorials/unstable-grid.md
      - tutorials/nightly.md
      - Notebooks:
          - tutorials/first_sweep.md
          - tutorials/hosting_capacity.md
          - tutorials/stochastic_hosting.md
  - Reference:
      - Grids:
          - reference/case.md
          - reference/elements.md
          - reference/converters.md
          - reference/periodic-models.md
          - reference/rectifiers.md
          - reference/import.md
          - reference/editors.md
      - Studies:
          - reference/study.md
          - reference/search.md
          - reference/placement.md
          - reference/running.md
      - Results:
          - reference/dataset.md
          - reference/analysis.md
          - reference/limits.md
          - reference/diff.md
          - reference/export.md
      - Causes:
          - reference/scan.md
          - reference/explain.md
          - reference/sensitivity.md
          - reference/influence.md
      - Dynamics:
          - reference/stability.md
          - reference/modes.md
          - reference/time-domain.md
      - reference/api.md
  - Methods:
      - methods/converter-models.md
      - methods/bridges.md
      - methods/architecture.md
      - methods/toeplitz.md
      - methods/small-signal.md
      - methods/simulation.md
      - methods/validation.md
      - methods/checks.md
      - methods/performance.md
