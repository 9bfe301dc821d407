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
  - Check a member:
      - tutorial.md
      - problems.md
      - units.md
      - distributions.md
      - choosing.md
      - results.md
      - design.md
      - problem-files.md
  - Assess an existing structure:
      - assessment.md
      - time-and-evidence.md
      - arrays.md
      - tables.md
  - Run a solver:
      - solvers.md
      - costly-models.md
      - stored-runs.md
      - checkpoints.md
  - Calibrate:
      - calibration.md
      - studies.md
  - Design:
      - optimizing.md
      - responses.md
  - Background:
      - methods.md
      - failure-regions.md
      - bounds.md
      - validation.md
      - benchmarks.md
      - limits.md
      - coming-from.md
      - upgrading.md
      - architecture.md
  - reference.md
