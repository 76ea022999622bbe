site_name: jaxalign
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warnings: false}
            docstring_section_style: list
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
nav:
  - Install: index.md
  - Concepts: concepts.md
  - Tutorials:
      - Align a family: tutorial-family.md
      - Resurrect an ancestor: tutorial-ancestor.md
      - Estimate indel rates: tutorial-rates.md
      - Estimate a species tree: tutorial-species.md
      - Build a phylogenetic model: tutorial-model.md
  - How-to guides:
      - Families: families.md
      - Untidy data: screening.md
      - Language models: language-models.md
      - Trees: trees.md
      - Genes: genes.md
      - Ancestors: ancestors.md
      - Long sequences: long-sequences.md
      - Fitting: fitting.md
      - Simulation: simulation.md
      - Composing with JAX: jax.md
      - GPUs: gpu.md
  - Reference:
      - The command line: cli.md
      - Commands: commands.md
      - Files: files.md
      - The library: api.md
      - Functions and classes: reference.md
      - Benchmarks: benchmarks.md
  - Models and design:
      - Models: models.md
      - Structure models: structure.md
      - Long indels: long-indel.md
      - The five papers: papers.md
      - Architecture: architecture.md
