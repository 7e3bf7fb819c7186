site_name: dml-ect
use_directory_urls: false  # so that site/index.html opens from disk
theme: {name: readthedocs, highlightjs: false, navigation_depth: 3}
extra_css: [site.css]
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
nav:
  - Guide:
      - From your trial to its config: index.md
      - A whole study: tutorial.md
      - Choosing who is compared: comparable.md
      - When the data seem wrong: findings.md
      - What the interval allows for: intervals.md
      - Is it believable: believable.md
      - Published controls: published.md
      - Working from R: r.md
      - For DoubleML users: doubleml.md
  - Reference and specification:
      - Config and outputs: config.md
      - Sample size and plan: planning.md
      - Learners: learners.md
      - Robustness studies: studies.md
      - One visit: method.md
      - Several visits: visits.md
      - Time to event: survival.md
      - Hybrid trials: hybrid.md
      - Missing covariates: missing.md
      - API: api.md
      - Validation: validation.md
      - Architecture: architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., learners]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
