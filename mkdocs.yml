site_name: upstate
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - walkthrough.md
  - data.md
  - methods.md
  - breakdown.md
  - forecasts.md
  - fleets.md
  - models.md
  - comparison.md
  - calibration.md
  - papers.md
  - figures.md
  - format.md
  - layout.md
  - api.md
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
