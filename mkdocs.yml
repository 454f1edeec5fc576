site_name: rtdd
site_description: Fast double-difference earthquake relocation

theme:
  name: material
  font: false  # the site asks no other host for anything
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

nav:
  - Start:
      - index.md
      - getting-started.md
      - Tutorial: tutorial.md
      - Catalogs from other programs: catalogs.md
      - hypodd.md
      - Coming from scrtdd: seiscomp.md
  - Guides:
      - Checking a catalog: check.md
      - The default profile: default-profile.md
      - Solving for the model: solve-model.md
      - correlation.md
      - report.md
      - real-time.md
      - messaging.md
      - aqms.md
      - detection.md
      - Large catalogs: large-catalogs.md
      - python.md
  - Reference:
      - files.md
      - models.md
      - settings.md
      - api.md
  - Background:
      - method.md
      - performance.md
      - architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

extra_css: [site.css]
hooks: [scripts/mkdocs_math.py]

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
            docstring_style: google
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false
