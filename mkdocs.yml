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
  - Power grids:
      - Commands and settings: power.md
      - Case files: case-files.md
      - Error files: error-files.md
      - Forecast files: forecast-files.md
      - Operators' files: operators.md
      - Outages: outages.md
      - Outage lists: outage-lists.md
      - Reserve up and down, and offers: balancing.md
      - Tables of reserve offers: reserve-offers.md
      - One period from its forecast: one-period.md
      - Backtests: backtest.md
      - A day ahead: schedule.md
      - pandapower and PyPSA: other-tools.md
      - Results and reports: results.md
  - The library:
      - Modelling in CVXPY: cvxpy.md
      - Modelling with arrays: library.md
      - Nonlinear problems: nonlinear.md
      - Rare events: rare-events.md
      - Baselines and discrete errors: baselines.md
      - Your own rows: own-rows.md
      - Worked examples: examples.md
      - Strategies: strategies.md
      - QP back ends: backends.md
  - Understanding it:
      - Choosing α, N and a method: choosing.md
      - What the probability promises: probability.md
      - The method: method.md
      - Known limits: limits.md
  - Evidence:
      - Robustness: robustness.md
      - Performance: performance.md
      - The paper, reproduced: reproduction.md
      - Corrections to the paper: corrections.md
  - Reference:
      - API: api.md
      - ccopt: api-core.md
      - ccopt_power: api-power.md
      - Glossary: glossary.md
      - Architecture: architecture.md
