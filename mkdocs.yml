site_name: choicezoo
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
extra: { generator: false, polyfills: [iframe-worker.js] }
extra_css: [manual.css]
hooks: [docs/hooks.py]
exclude_docs: "*.py*"
validation: { anchors: warn, omitted_files: warn }
markdown_extensions: [tables, { toc: { permalink: true } }, pymdownx.highlight, pymdownx.superfences, { pymdownx.snippets: { check_paths: true } }]
plugins:
  - search
  - offline # puts the search index in a script, so that it works from a folder
  - mkdocstrings:
      handlers:
        python:
          paths: [build/typing]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warnings: false }
            extensions: ["docs/hooks.py:InheritedFields"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Tutorial: index.md
  - gallery.md
  - How to:
      - Write a model file: models.md
      - Read your data: data.md
      - Write your own likelihood: likelihoods.md
      - Fit a model: integration.md
      - Sample a posterior: bayes.md
      - Predict, test and export: results.md
      - Design a survey: designs.md
      - Run a recovery study: studies.md
      - Estimate market demand: demand.md
      - Simulate a merger: mergers.md
      - Write a dynamic model: dynamic.md
      - Estimate a dynamic model: dynamic-estimators.md
      - Move from another package: moving.md
  - Reference: [api.md, glossary.md, benchmarks.md, limits.md, architecture.md]
  - Papers, rerun: [hess-train.md, bhat-2003.md, sandor.md, arcidiacono-miller-2011.md]
