site_name: ccopt
site_description: Optimisation under joint chance constraints
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Quick start: index.md
  - Power grids:
      - Commands and settings: power.md
      - Case files: case-files.md
      - Error files: error-files.md
      - pandapower and PyPSA: other-tools.md
      - Results and reports: results.md
  - The library:
      - Modelling: library.md
      - Worked examples: examples.md
      - Strategies: strategies.md
      - QP back ends: backends.md
  - Understanding it:
      - Choosing α, N and a method: choosing.md
      - What the probability promises: probability.md
      - The method: method.md
      - Known limits: limits.md
  - Evidence:
      - The paper, reproduced: reproduction.md
      - Corrections to the paper: corrections.md
      - Performance: performance.md
  - Reference:
      - API: api.md
      - Architecture: architecture.md
