site_name: ccopt
site_description: Optimisation under joint chance constraints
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
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Quick start: index.md
  - Guarantees and limits: guarantees.md
  - Power grids:
      - Dispatching a grid: power.md
      - Outages: outages.md
      - Forecasts and schedules: schedule.md
      - Unit commitment: commitment.md
      - Comparisons, sweeps and backtests: studies.md
      - Results and reports: results.md
      - Cases: case-files.md
      - Tables of errors and forecasts: tables.md
      - Operators' files: operators.md
  - The library:
      - Modelling and solving: library.md
      - Nonlinear problems and rare events: advanced.md
      - Integers, lumps and discrete scenarios: integers.md
      - Worked examples: examples.md
      - QP solvers and strategies: backends.md
  - Method and evidence:
      - The method: method.md
      - Benchmarks: benchmarks.md
      - The paper, reproduced: reproduction.md
  - Reference:
      - API: api.md
      - ccopt: api-core.md
      - ccopt_power: api-power.md
      - Architecture: architecture.md
