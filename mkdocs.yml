site_name: pfail
site_description: Monte Carlo structural reliability
strict: true
# With this the site also works from a folder, without a server.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            heading_level: 3
            inherited_members: true
            show_bases: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
            merge_init_into_class: true
            # One entry of a docstring may describe several arguments.
            docstring_options: { warnings: false }
nav:
  - Start: index.md
  - tutorial.md
  - Describing a structure:
      - problems.md
      - units.md
      - distributions.md
      - time-and-evidence.md
      - arrays.md
      - costly-models.md
      - solvers.md
      - stored-runs.md
      - problem-files.md
      - tables.md
  - Analysing it:
      - choosing.md
      - results.md
      - design.md
      - studies.md
      - responses.md
      - optimizing.md
      - calibration.md
      - checkpoints.md
  - Background:
      - methods.md
      - failure-regions.md
      - bounds.md
      - validation.md
      - benchmarks.md
      - limits.md
      - coming-from.md
      - architecture.md
  - reference.md
