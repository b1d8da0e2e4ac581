site_name: choicezoo
use_directory_urls: false
theme: { name: readthedocs, highlightjs: false }
hooks: [docs/hooks.py]
exclude_docs: "*.py*"
validation: { anchors: warn, omitted_files: warn }
nav:
  - index.md
  - Models: [models.md, gallery.md, likelihoods.md, data.md, demand.md, mergers.md, dynamic.md, dynamic-estimators.md, designs.md]
  - Estimation: [integration.md, bayes.md, results.md]
  - Studies: [studies.md, hess-train.md, bhat-2003.md, sandor.md, arcidiacono-miller-2011.md]
  - Reference: [benchmarks.md, limits.md, moving.md, api.md, glossary.md, architecture.md]
