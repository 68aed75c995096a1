site_name: upstate
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - Tutorial:
      - walkthrough.md
  - How to:
      - data.md
      - records.md
      - estimates.md
      - breakdown.md
      - forecasts.md
      - intensity.md
      - contracts.md
      - fleets.md
      - what-if.md
      - monitor.md
      - comparison.md
      - models.md
      - checks.md
      - pymc.md
      - calibration.md
      - layout.md
  - Reference:
      - glossary.md
      - files.md
      - model-list.md
      - api.md
      - format.md
  - Measured:
      - figures.md
      - figures-intervals.md
      - figures-changes.md
      - figures-forecasts.md
      - figures-fleets.md
      - figures-models.md
      - figures-speed.md
  - Methods:
      - methods.md
      - breakdown-methods.md
      - forecast-methods.md
      - model-methods.md
      - papers.md
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_source: false
            heading_level: 3
            merge_init_into_class: true
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
              returns_multiple_items: false
              returns_named_value: false
