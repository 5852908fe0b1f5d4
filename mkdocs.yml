site_name: sketchsolve
site_description: Compiled randomized linear solvers, and a pipeline that compares them
use_directory_urls: false  # So that the site also works as plain files.
theme:
  variant: classic
  font: false  # Nothing is fetched from a network.
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [site.css]
exclude_docs: "*.py"
plugins: [search, offline]
extra:
  polyfills: [iframe-worker.js]
markdown_extensions:
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - docs.formulas:Formulas
  - pymdownx.betterem
  - toc: {permalink: true}
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
nav:
  - index.md
  - Tutorials: [tutorial-paper.md, tutorial-solve.md, new-method.md]
  - How to solve:
      - solvers.md
      - fit.md
      - damping.md
      - conjugate.md
      - bounds.md
      - objectives.md
      - sparse.md
      - kernels.md
      - estimators.md
      - operators.md
      - chunked.md
      - limits.md
      - files.md
  - How to experiment:
      - pipeline.md
      - extending.md
      - problems.md
      - explore.md
      - clusters.md
      - sharing.md
  - Reference: [api.md, keys.md, options.md, data.md, formats.md, report.md, store.md]
  - Explanation:
      - methods.md
      - theory.md
      - auto.md
      - statuses.md
      - measuring.md
      - reproduction.md
      - performance.md
      - architecture.md
