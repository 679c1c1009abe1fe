site_name: eeca-gym
site_description: Energy-efficient channel allocation over slotted CSMA, for Gymnasium and PettingZoo
strict: true
use_directory_urls: false  # so that site/index.html also works without a server
hooks: [docs/build_site.py, docs/site_math.py]
watch: [README.md, CHANGELOG.md, CONTRIBUTING.md, baselines/README.md, eeca_gym]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: README.md
  - Start:
      - Install: docs/install.md
      - Tutorial: docs/tutorial.md
      - docs/study.md
      - docs/concepts.md
      - docs/glossary.md
  - Tasks:
      - docs/tasks/assignment.md
      - docs/tasks/unknown.md
      - docs/tasks/spatial.md
      - docs/tasks/munich.md
      - docs/tasks/power.md
      - docs/tasks/traffic.md
      - docs/tasks/queues.md
      - docs/tasks/harvest.md
      - docs/tasks/ack.md
      - docs/access.md
      - docs/fairness-and-age.md
  - Guides:
      - docs/environments.md
      - docs/evaluation.md
      - docs/training.md
      - docs/frameworks.md
      - docs/onnx.md
      - docs/benchmark.md
      - docs/sweeps.md
      - docs/reporting.md
      - docs/extending.md
      - docs/own-model.md
      - docs/own-data.md
      - docs/own-network.md
      - docs/nodes.md
  - Protocols:
      - Overview: docs/protocols.md
      - docs/protocols/auctions.md
      - docs/protocols/matchings.md
      - docs/protocols/random-access.md
      - docs/protocols/changing-channels.md
      - docs/protocols/unknown-gains.md
      - docs/protocols/spatial-reuse.md
      - docs/protocols/packets.md
      - docs/protocols/power-control.md
      - docs/protocols/queues.md
      - docs/protocols/batteries.md
      - docs/protocols/fairness-and-age.md
      - docs/protocols/little-feedback.md
      - docs/protocols/central.md
  - Results:
      - Leaderboard: baselines/README.md
      - baselines/results/open.md
      - baselines/results/energy.md
      - baselines/results/ack.md
      - baselines/results/ids.md
      - baselines/results/control.md
      - baselines/results/assignment.md
      - baselines/results/elsewhere.md
      - baselines/results/transfer.md
      - docs/findings.md
      - docs/published.md
      - docs/paper.md
      - docs/speed.md
  - Reference:
      - docs/api.md
      - docs/model.md
      - docs/mappo.md
      - CHANGELOG.md
  - Development:
      - CONTRIBUTING.md
      - docs/architecture.md

theme:
  name: material
  font: false  # the pages load nothing from elsewhere
  icon:
    logo: material/access-point
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css: [docs/site.css]

markdown_extensions:
  - attr_list
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight:
      extend_pygments_lang: [{name: console, lang: bash, options: {}}]
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: true
            show_source: false
            show_bases: false
            show_labels: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            members_order: source
            filters: ["!^_"]
