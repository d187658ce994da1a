# For Zensical, which reads this format.
site_name: rsajax
docs_dir: build/manual  # docs/stage.py fills it
use_directory_urls: false
validation:
  invalid_links: true
  invalid_link_anchors: true

theme:
  font: false  # the site asks no other host for anything
  features: [navigation.indexes, navigation.footer, content.code.copy, search.highlight]
extra_css: [site.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_toc_entry: false
            heading_level: 3
            inherited_members: [to_pandas]
            show_source: false
            show_bases: false
            separate_signature: true
            line_length: 90
            members_order: source
            docstring_section_style: list
            docstring_options: {warnings: false}

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 2
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - how-to/solve.md
      - how-to/design.md
      - how-to/own-designs.md
      - how-to/sweep.md
      - how-to/spacings-and-molecules.md
      - how-to/profiles-and-binding.md
      - how-to/read-files.md
  - Reference:
      - reference/index.md
      - reference/api.md
      - reference/command.md
      - reference/processes.md
      - reference/models.md
      - reference/solving.md
      - reference/design.md
      - reference/sweeps.md
      - reference/spacings.md
      - reference/molecules.md
      - reference/profiles.md
      - reference/binding.md
      - reference/input-formats.md
      - reference/stored-formats.md
      - reference/performance.md
  - Method:
      - method/index.md
      - method/line.md
      - method/lattice.md
      - method/stages.md
      - method/desorption.md
      - method/segments.md
      - method/search.md
      - method/molecules.md
  - Studies:
      - studies/index.md
      - studies/paper.md
      - studies/falling.md
      - studies/shapes.md
      - studies/feeds.md
      - studies/lattice.md
      - studies/desorption.md
      - studies/rydberg.md
      - studies/inverse.md
      - studies/chromatin.md
      - studies/intervals.md
  - Contributing: contributing.md
