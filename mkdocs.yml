site_name: nlpkit
site_description: Nonlinear constrained optimization from interchangeable strategies
strict: true
use_directory_urls: false  # The site can then be read from a folder, with no server.
exclude_docs: |
  site/
hooks: [docs/site/pages.py]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [images/site.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [griffe_sphinx, docs/site/options.py]
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
not_in_nav: /source/
nav:
  - Home: index.md
  - tutorial.md
  - Solve your problem:
      - installing.md
      - models.md
      - solving.md
      - least-squares.md
      - coming-from-ipopt.md
      - derivatives.md
      - units.md
      - statuses.md
      - diagnosis.md
      - sensitivities.md
      - command-line.md
      - nl-format.md
  - Choose a method:
      - methods.md
      - presets.md
      - benchmarks.md
  - The five papers:
      - papers/quasi-tangential.md
      - papers/arcbip.md
      - papers/affine-scaling.md
      - papers/regularized-newton.md
      - papers/pdb.md
  - Build and compare:
      - configs.md
      - studies.md
      - tuning.md
      - writing-strategies.md
      - architecture.md
  - Reference:
      - reference.md
      - glossary.md
      - Changelog: source/CHANGELOG.md
      - Contributing: source/CONTRIBUTING.md
