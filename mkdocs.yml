site_name: pypsa-jumuc
site_description: Robust joint maintenance scheduling and unit commitment for PyPSA
strict: true
use_directory_urls: false  # so that the pages open from a folder too
exclude_docs: hooks.py
hooks: [docs/hooks.py]
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.tabs, search.highlight]

markdown_extensions:
  - def_list
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 4}

plugins:
  - search
  - mkdocs-jupyter:
      include: ["*.ipynb"]
      execute: true
      allow_errors: false
      include_source: true
      cache: false
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true  # The options join the signatures on import.
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false}
            heading_level: 3
            members_order: source
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            filters: ["!^_"]

nav:
  - Start:
      - index.md
      - first-plan.md
      - notebooks/papers-week.ipynb
      - notebooks/season.ipynb
  - How to:
      - how-to/outage-list.md
      - how-to/rules.md
      - how-to/fit-errors.md
      - how-to/line-outages.md
      - how-to/year.md
      - how-to/check.md
      - how-to/replan.md
      - how-to/explain.md
      - how-to/test-a-plan.md
      - how-to/command-line.md
      - how-to/studies.md
      - how-to/pypsa-eur.md
      - how-to/in-pypsa.md
  - Concepts:
      - concepts/budgets.md
      - concepts/bounds.md
      - concepts/n-1.md
      - concepts/adequacy.md
  - Reference:
      - reference/python.md
      - reference/options.md
      - reference/command-line.md
      - reference/requests.md
      - reference/history.md
      - reference/jobs.md
      - reference/networks.md
      - reference/capacity.md
      - reference/daily.md
      - reference/results.md
      - reference/report.md
  - Benchmarks:
      - benchmarks/index.md
      - benchmarks/long-horizons.md
      - benchmarks/errors.md
  - Contributing:
      - contributing/index.md
      - contributing/layout.md
      - contributing/method.md
      - contributing/proof.md
      - contributing/pieces.md
      - contributing/formulation.md
      - contributing/soak.md
      - contributing/paper.md
  - Help:
      - troubleshooting.md
      - glossary.md
      - releases.md
