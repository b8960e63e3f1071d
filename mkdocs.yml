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
  - first-steps.md
  - gallery.md
  - Solving:
      - methods.md
      - results.md
      - control.md
      - models.md
      - cones.md
      - diagnosis.md
      - transforms.md
      - files.md
      - command-line.md
      - scipy-and-scikit-learn.md
      - cluster.md
      - performance.md
  - Graphs and algorithms:
      - graphs.md
      - streams.md
      - pictures.md
      - linear-systems.md
      - proved-rates.md
      - saving-graphs.md
      - runtimes.md
      - block-updates.md
      - mathematics.md
      - tuned-graph.md
  - Developing:
      - extending.md
      - own-operator.md
      - architecture.md
  - Reference:
      - reference/sigflow.md
      - reference/sigflow.blocks.md
      - reference/sigflow.methods.md
      - reference/sigflow.models.md
      - reference/sigflow.nonlinearities.md
      - reference/sigflow.plots.md
      - reference/sigflow.transforms.md
      - reference/sigflow.interfaces.md
