# Zensical builds the manual from this file.
site_name: aim-agents
theme:
  font: false
use_directory_urls: false
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
nav:
  - Tutorial: index.md
  - The model: model.md
  - Your own idea:
      - Your own rule: own-rules.md
      - Local rules: local-rules.md
      - Your own model or particle: own-models.md
  - Obstacles, tags and counters: obstacles.md
  - Recipes: recipes.md
  - The app: app.md
  - For a class:
      - A walk through the model: walkthrough.md
      - Exercises: exercises.md
  - Measuring:
      - Phases and mean field: phases.md
      - Flocks: flocks.md
      - Asters: asters.md
      - Rare events: rare-events.md
      - Strips, planes and walls: lattices.md
  - Long runs:
      - Stores: stores.md
      - Sweeps and clusters: sweeps.md
      - CSV and pictures: files.md
  - Evidence:
      - Validation: validation.md
      - Performance: performance.md
      - The paper, reproduced: paper.md
      - Misprints: misprints.md
  - Architecture: architecture.md
  - Reference: reference.md
