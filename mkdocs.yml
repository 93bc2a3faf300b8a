# scripts/docs builds this site into build/site.
site_name: elastocap
site_description: Finite elements for soft solids whose surface carries energy
site_dir: build/site
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

theme:
  name: material
  font: false # The site loads nothing from other servers.
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          # Static tools cannot follow the package-dir mapping, so this is an installed copy.
          paths: [build/typed]
          options:
            allow_inspection: false
            docstring_options:
              warn_missing_types: false
            filters: ["!^_"]
            heading_level: 2
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - Tutorial:
      - tutorial.md
      - gallery.md
  - How-to guides:
      - install.md
      - clusters.md
      - reading-results.md
      - errors.md
      - adapting.md
      - drops.md
      - indenters.md
      - contact.md
      - creases.md
      - cavities.md
      - growth.md
      - bending.md
      - patterns.md
      - time.md
      - gels.md
      - vibration.md
      - fitting.md
      - afm.md
  - Topics:
      - runs.md
      - stability.md
      - theory.md
      - limits.md
      - paper.md
      - validation.md
      - performance.md
      - developing.md
  - Reference:
      - commands.md
      - case-files.md
      - supports.md
      - meshes.md
      - tables.md
      - afm-files.md
      - output.md
      - petsc.md
      - api.md
      - docstrings.md
