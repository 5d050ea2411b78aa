site_name: jaxss
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions: [pymdownx.superfences, tables]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            filters: ["!^_", "!^check"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Manual:
      - tutorial.md
      - guide.md
      - ss3.md
      - r4ss.md
      - advice.md
      - mse.md
      - uncertainty.md
      - simulation.md
      - diagnostics.md
      - statespace.md
      - simpler.md
      - extending.md
      - jax.md
  - Background:
      - methods.md
      - benchmarks.md
      - experiments.md
      - developing.md
  - Reference:
      - reference.md
      - reference/files.md
      - reference/fitting.md
      - reference/parameters.md
      - reference/biology.md
      - reference/fleets.md
      - reference/data.md
      - reference/statespace.md
      - reference/extending.md
      - reference/advice.md
      - reference/uncertainty.md
      - reference/diagnostics.md
      - reference/simulation.md
      - reference/simpler.md
