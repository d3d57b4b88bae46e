# `scripts/docs` copies this file into build/, and Zensical reads it there. Paths are relative to build/.
site_name: qpe-toolkit
docs_dir: pages
site_dir: site
use_directory_urls: false # so that the pages also open from the disk
extra_css: [site.css]
extra:
  generator: false

theme:
  variant: classic
  font: false # the site loads nothing from the network
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.tabs]

validation:
  invalid_links: true
  invalid_link_anchors: true

markdown_extensions:
  - _docs.markup:Markup
  - pymdownx.arithmatex:
      generic: true
      block_syntax: [dollar]
      inline_syntax: [dollar]
      tex_block_wrap: ["", ""]
      tex_inline_wrap: ["", ""]
  - pymdownx.highlight
  - pymdownx.magiclink
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            extensions: [_docs.docstrings]
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false # most are private
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/index.md
      - tutorials/1_phase_estimation.md
      - tutorials/2_trotter_steps.md
      - tutorials/3_phases_to_energies.md
      - tutorials/4_a_molecule.md
      - tutorials/5_on_a_device.md
      - tutorials/6_beyond_trotter.md
      - tutorials/7_measuring_and_preparing.md
      - tutorials/8_the_hubbard_model.md
      - tutorials/9_spectra.md
      - tutorials/10_a_warm_magnet.md
      - tutorials/11_grids_and_ramps.md
      - tutorials/12_gaps_and_excited_states.md
      - tutorials/13_the_bill_for_femoco.md
      - tutorials/14_a_haldane_gap_and_a_triton.md
  - How-to guides:
      - how-to/install.md
      - how-to/energy.md
      - how-to/load.md
      - how-to/sites.md
      - how-to/levels.md
      - how-to/cost.md
      - how-to/devices.md
      - how-to/fault-tolerant.md
      - how-to/export.md
      - how-to/sweeps.md
      - how-to/measurement.md
      - how-to/properties.md
      - how-to/pyscf.md
      - how-to/states.md
      - how-to/spectra.md
      - how-to/thermal.md
      - how-to/sparse.md
      - how-to/plots.md
      - how-to/from-qiskit.md
      - Scripts to copy:
          - how-to/run_on_aer.md
          - how-to/submit_to_ibm.md
          - how-to/export_qasm.md
      - how-to/extending.md
      - how-to/contributing.md
  - Explanations:
      - explanation/interval.md
      - explanation/levels.md
      - explanation/starts.md
      - explanation/methods.md
      - explanation/control-free.md
      - explanation/trotter-error.md
      - explanation/circuits.md
      - explanation/fermionic-steps.md
      - explanation/cheapest.md
      - explanation/beyond-trotter.md
      - explanation/look-up-tables.md
      - explanation/noise.md
      - explanation/engines.md
      - explanation/architecture.md
  - Reference:
      - reference/glossary.md
      - reference/conventions.md
      - reference/command.md
      - reference/formats.md
      - reference/geometries.md
      - reference/openqasm.md
      - reference/jobs.md
      - reference/benchmark.md
      - Python API:
          - reference/api/index.md
          - reference/api/problems.md
          - reference/api/estimation.md
          - reference/api/evolutions.md
          - reference/api/circuits.md
          - reference/api/observables.md
          - reference/api/workflows.md
          - reference/api/plots.md
          - reference/api/errors.md
