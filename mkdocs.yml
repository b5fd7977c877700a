# `make docs` builds this site. It loads nothing from the internet, so it names no web font, no
# repository and no script from elsewhere.
site_name: OBHL
site_description: Online Bayesian Hamiltonian learning
site_dir: build/site
use_directory_urls: false # so that the pages also open from disk
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

exclude_docs: |
  /site/*
  !/site/style.css

hooks:
  - docs/site/repository.py
  - docs/site/formulas.py

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: { icon: material/weather-night, name: Switch to the dark theme }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: { icon: material/weather-sunny, name: Switch to the light theme }

extra_css: [site/style.css]

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format
            kwds: { mode: generic }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [service, client]
          options:
            extensions: [docs/site/docstrings.py]
            docstring_style: null
            filters: ["!^_", "!^model_config$", "!^ADDED$"]
            inherited_members: true
            line_length: 88
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true
            unwrap_annotated: true

nav:
  - Home: index.md
  - Guides:
      - first-experiment.md
      - transmon-chip.md
      - ion-chain.md
      - rydberg-array.md
      - monitoring.md
  - Describing a device:
      - conventions.md
      - parameters.md
      - sequences.md
      - noise.md
      - drift.md
  - Measuring:
      - design.md
      - importing.md
      - transmon-stacks.md
      - atom-stacks.md
      - warnings.md
      - predictions.md
      - dashboard.md
      - simulator.md
  - Reference:
      - glossary.md
      - client.md
      - Python API:
          - Overview: reference/index.md
          - reference/client.md
          - reference/adapters.md
          - reference/builders.md
          - reference/schemas.md
          - reference/service.md
          - reference/numerics.md
          - reference/paper.md
      - http.md
      - operations.md
  - The mathematics:
      - method.md
      - method/constraints.md
      - method/likelihoods.md
      - method/search.md
      - method/checks.md
      - method/drift.md
      - paper.md
  - The project:
      - benchmarks.md
      - architecture.md
