title: Inference in a Simultaneous Equation
author: The simeq contributors
copyright: "2026"

# The one address to set when the book is published, in the form https://github.com/OWNER/NAME. While it
# is blank there are no Binder or Colab buttons. After setting it, run `make notebooks`.
repository:
  url: ""
  branch: main

launch_buttons:
  notebook_interface: jupyterlab
  binderhub_url: https://mybinder.org
  colab_url: https://colab.research.google.com

only_build_toc_files: true
exclude_patterns: ["chapters/*.ipynb", ".venv", ".*_cache", ".hypothesis", "build"]
bibtex_bibfiles: [references.bib]

execute:
  execute_notebooks: inline  # which {eval} needs
  timeout: 300
  stderr_output: warn

parse:
  myst_enable_extensions: [colon_fence, dollarmath]

html:
  extra_footer: Text under CC BY 4.0. Code under the MIT licence.

latex:
  latex_engine: xelatex
  use_jupyterbook_latex: false

sphinx:
  local_extensions:
    tools.book_index: .
    tools.sphinx_book: .
  recursive_update: true
  config:
    # Jupyter Book's own list, less Thebe, which raises a script error on every page.
    extensions:
      - jupyter_book
      - myst_nb
      - sphinx.ext.autodoc
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_design
      - sphinx_exercise
      - sphinx_external_toc
      - sphinx_multitoc_numbering
      - sphinx_proof
      - sphinx_togglebutton
      - sphinxcontrib.bibtex
      - tools.book_index
      - tools.sphinx_book
    autodoc_member_order: bysource
    autodoc_typehints: none
    bibtex_reference_style: round
    bibtex_default_style: plain
    default_role: code
    mathjax_path: mathjax/tex-svg-full.js
    nb_eval_name_regex: ".+"
    nb_execution_raise_on_error: true
    nb_execution_show_tb: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    nb_merge_streams: true
    # The page has no kernel, so it takes an explorer's HTML and never its widget.
    nb_ipywidgets_js: {}
    nb_mime_priority_overrides: [[html, application/vnd.jupyter.widget-view+json, null]]
    html_theme_options:
      pygments_light_style: a11y-high-contrast-light
      pygments_dark_style: a11y-high-contrast-dark
