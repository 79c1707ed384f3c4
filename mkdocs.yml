site_name: pyomo-auction
# Links then work in a copy that is opened from disk.
use_directory_urls: false
hooks: [docs/tools/hooks.py]
exclude_docs: /tools/
watch: [README.md, pyomo_auction, mpi_backend]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            preload_modules: [mpi_backend]
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - tutorial.md
  - gallery.md
  - Problems:
      - assignment.md
      - transport.md
      - flows.md
      - networks.md
      - allocation.md
      - auctions.md
  - Using the solver:
      - pyomo.md
      - models.md
      - python.md
      - graphs.md
      - formats.md
      - command.md
      - options.md
      - clusters.md
      - performance.md
  - Methods:
      - algorithms.md
      - packing.md
  - Look-up:
      - reference.md
      - costs.md
      - generators.md
      - glossary.md
      - architecture.md
