site_name: dml-ect
use_directory_urls: false  # so that site/index.html opens from disk
theme: {name: readthedocs, highlightjs: false, navigation_depth: 3}
extra_css: [site.css]
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
nav:
  - Start:
      - From your trial to its config: index.md
      - A whole study: tutorial.md
  - Kinds of trial:
      - Cancer, against a registry: cancer.md
      - A rare disease: rare.md
      - A published control: published.md
      - A hybrid trial: hybrid.md
  - Questions:
      - Who is compared: comparable.md
      - What the interval allows for: intervals.md
      - Is it believable: believable.md
      - Stops and warnings: findings.md
  - Other ways of working:
      - From R: r.md
      - From DoubleML: doubleml.md
      - Other learners: learners.md
      - Robustness studies: studies.md
  - Reference:
      - Config, outputs and limits: config.md
      - Sample size and plan: planning.md
      - API: api.md
      - Validation: validation.md
      - Architecture: architecture.md
  - Statistical specification:
      - One visit: method.md
      - Several visits: visits.md
      - Time to event: survival.md
      - Missing covariates: missing.md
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
