site_name: nysbench
site_description: Approximate, solve and benchmark with large kernel matrices
strict: true
use_directory_urls: false  # so that the pages also open from disk
exclude_docs: hooks/
watch: [README.md, CONTRIBUTING.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site requests nothing from the network
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [manual.css]

hooks:
  - docs/hooks/root_pages.py
  - docs/hooks/reference.py
  - docs/hooks/mathematics.py

markdown_extensions:
  - admonition
  - attr_list
  - def_list
  - pymdownx.arithmatex: {generic: true, tex_inline_wrap: ["", ""], tex_block_wrap: ["", ""]}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false}  # it overlooks __new__; make lint checks
            docstring_section_style: list
            extensions: [docs/hooks/docstring_types.py]
            filters: ["!^_", "^__(call|matmul)__$"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - which-method.md
  - Tutorials:
      - Choose a method: tutorials/choose-a-method.md
      - Regress with uncertainty: tutorials/regress-with-uncertainty.md
      - Solve a kernel system: tutorials/solve-a-system.md
      - Map the sea floor: tutorials/map-the-sea-floor.md
      - Write a method: tutorials/write-a-method.md
  - The library:
      - data.md
      - delimited-text.md
      - kernels.md
      - approximations.md
      - adaptive.md
      - solving.md
      - scikit-learn.md
      - gaussian-processes.md
      - interpolation.md
  - Benchmarking:
      - studies.md
      - results.md
      - report.md
      - leaderboard.md
      - plugins.md
  - How it works:
      - methods.md
      - more-methods.md
      - sparse-residual.md
      - hierarchical.md
      - metrics.md
      - scores.md
      - norm-estimates.md
      - statistics.md
  - Measurements:
      - leaderboard/approximation-time.md
      - leaderboard/solve-time.md
      - leaderboard/prediction-time.md
      - leaderboard/equal-storage.md
      - findings.md
      - performance.md
  - Reference:
      - api.md
      - plugin-api.md
      - components.md
      - command-line.md
      - glossary.md
  - Development:
      - contributing.md
      - architecture.md
