site_name: hmmflow
site_dir: build/site
strict: true
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The site loads nothing from the network, and its search works on pages opened as files.
theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]
plugins:
  - search:
      separator: '[\s\-.,:=/()\[\]"`]+'
  - offline
extra:
  polyfills: [assets/iframe-worker.js]
extra_css: [assets/manual.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

nav:
  - Home: index.md
  - Tutorial: tutorial/index.md
  - How-to guides:
      - how-to/alkane.md
      - how-to/suspension.md
      - how-to/lammps-model.md
      - how-to/own-simulator.md
      - how-to/rheometer-file.md
      - how-to/learn-memory.md
      - how-to/own-geometry.md
      - how-to/unsteady-flow.md
      - how-to/heated-flow.md
      - how-to/viscoelastic-flow.md
      - how-to/glass.md
      - how-to/accuracy.md
      - how-to/study.md
      - how-to/cluster.md
      - how-to/resume.md
      - how-to/stores.md
      - how-to/export.md
      - how-to/particles.md
      - how-to/python.md
  - Reference:
      - reference/case.md
      - reference/commands.md
      - reference/json.md
      - reference/python.md
      - reference/molecular-fluids.md
      - reference/lammps.md
      - reference/given-fluids.md
      - reference/flows.md
      - reference/rheometer-files.md
      - reference/meshes.md
      - reference/outputs.md
      - reference/store.md
      - reference/studies.md
      - reference/clusters.md
      - reference/limits.md
      - upgrading.md
  - Explanation:
      - explanation/method.md
      - explanation/molecular-dynamics.md
      - explanation/stress-law.md
      - explanation/memory.md
      - explanation/heat.md
      - explanation/flow-solver.md
      - explanation/validation.md
      - explanation/performance.md
      - explanation/paper.md
      - architecture.md
      - bibliography.md
