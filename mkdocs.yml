site_name: sigflow
site_description: Solve optimisation problems with signal-flow graphs
use_directory_urls: false # so that site/index.html opens with no server
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false # the site loads nothing from the network
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    primary: white
    accent: blue

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 2

hooks: [docs/_reference.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/_reference.py]
            docstring_style: google
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - first-steps.md
      - wiring.md
      - export.md
      - network.md
      - gallery.md
  - How to solve problems:
      - results.md
      - control.md
      - models.md
      - cones.md
      - diagnosis.md
      - scipy-and-scikit-learn.md
      - methods.md
      - runtimes.md
      - cluster.md
  - How to work with graphs:
      - graphs.md
      - streams.md
      - proved-rates.md
      - saving.md
      - extending.md
  - How it works:
      - idea.md
      - mathematics.md
      - tuned-graph.md
      - performance.md
      - architecture.md
  - Reference:
      - command-line.md
      - files.md
      - reference/sigflow.md
      - reference/sigflow.blocks.md
      - reference/sigflow.methods.md
      - reference/sigflow.models.md
      - reference/sigflow.nonlinearities.md
      - reference/sigflow.plots.md
      - reference/sigflow.transforms.md
      - reference/sigflow.interfaces.md
