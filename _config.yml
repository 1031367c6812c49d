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
  latex_documents:
    targetname: book.tex

sphinx:
  local_extensions:
    tools.execution.parallel: .
    tools.sphinx.attribute_docstrings: .
    tools.sphinx.book_index: .
    tools.sphinx.citations: .
    tools.sphinx.decks: .
    tools.sphinx.downloads: .
    tools.sphinx.exam_solutions: .
    tools.sphinx.lean_theme: .
    tools.sphinx.previews: .
    tools.sphinx.printed_book: .
    tools.sphinx.same_numbers: .
    tools.sphinx.self_checks: .
    tools.sphinx.settings: .
    tools.sphinx.source_links: .
    tools.sphinx.table_captions: .
    tools.sphinx.typeset: .
  recursive_update: true
  config:
    # Jupyter Book's own list, less Thebe, which raises a script error on every page.
    extensions:
      - jupyter_book
      - myst_nb
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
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
      - tools.execution.parallel
      - tools.sphinx.attribute_docstrings
      - tools.sphinx.book_index
      - tools.sphinx.citations
      - tools.sphinx.decks
      - tools.sphinx.downloads
      - tools.sphinx.exam_solutions
      - tools.sphinx.lean_theme
      - tools.sphinx.previews
      - tools.sphinx.printed_book
      - tools.sphinx.same_numbers
      - tools.sphinx.self_checks
      - tools.sphinx.settings
      - tools.sphinx.source_links
      - tools.sphinx.table_captions
      - tools.sphinx.typeset
    autodoc_member_order: bysource
    autodoc_typehints: none
    bibtex_reference_style: round
    bibtex_default_style: plain
    default_role: code
    html_math_renderer: typeset
    napoleon_attr_annotations: false
    napoleon_google_docstring: false
    napoleon_use_param: false  # so that several names can share one description
    napoleon_use_rtype: false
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
    # The rest is for `make pdf`.
    latex_domain_indices: false
    latex_use_xindy: false
    latex_table_style: [booktabs]
    latex_elements:
      papersize: a4paper
      pointsize: 11pt
      extraclassoptions: oneside,openany
      fncychap: ""
      figure_align: htbp
      fvset: \fvset{fontsize=\footnotesize}  # 88 characters fit in a solution's box
      printindex: \footnotesize\raggedright\printindex
      fontpkg: |
        \usepackage{unicode-math}
        \setmathfont{texgyretermes-math.otf}
        \setmainfont{FreeSerif}[Extension=.otf, UprightFont=*, ItalicFont=*Italic, BoldFont=*Bold,
          BoldItalicFont=*BoldItalic]
        \setsansfont{FreeSans}[Extension=.otf, UprightFont=*, ItalicFont=*Oblique, BoldFont=*Bold,
          BoldItalicFont=*BoldOblique]
        \setmonofont{DejaVu Sans Mono}[Scale=0.85]
      sphinxsetup: >-
        iconpackage=none, TitleColor={gray}{0}, InnerLinkColor={RGB}{0,80,130},
        pre_border-radius=0pt, pre_border-width=0pt, pre_background-TeXcolor={gray}{0.96},
        div.note_border-radius=0pt, div.note_border-TeXcolor={gray}{0.7}, div.note_background-TeXcolor={gray}{1},
        div.note_title-background-TeXcolor={gray}{0.92}, div.note_title-foreground-TeXcolor={gray}{0}
      preamble: |
        \usepackage{adjustbox,etoolbox,needspace,newunicodechar}
        \newunicodechar{ₖ}{\textsubscript{k}}
        \newunicodechar{ₗ}{\textsubscript{l}}
        \newunicodechar{ₙ}{\textsubscript{n}}
        % A bookmark cannot hold a heading's maths.
        \AtBeginDocument{\pdfstringdefDisableCommands{\def\pi{π}\def\beta{β}\def\rho{ρ}\def\mu{μ}}}
        \setcounter{secnumdepth}{-1}
        \setcounter{tocdepth}{1}
        \setlength{\headheight}{14pt}
        \setlength{\emergencystretch}{3em}
        \renewcommand{\topfraction}{0.85}
        \renewcommand{\floatpagefraction}{0.8}
        \renewcommand{\sphinxstyleindexentry}[1]{#1}
        % A glossary term reads as plain text, since italics mark a definition.
        \protected\def\sphinxtermref#1{\textcolor{black}{#1}}
        \addto\captionsenglish{\renewcommand{\contentsname}{Contents}}
        \fancypagestyle{normal}{\fancyhf{}\fancyhead[L]{\small\nouppercase{\leftmark}}\fancyhead[R]{\thepage}}
        \fancypagestyle{plain}{\fancyhf{}\fancyfoot[C]{\thepage}\renewcommand{\headrulewidth}{0pt}}
        % A box's title stays with its first lines, and a deep last line counts when the box is split.
        \BeforeBeginEnvironment{sphinxadmonition}{\splitmaxdepth=2pt\par\Needspace{7\baselineskip}}
        % Tables are small and ragged, and have no numbers to repeat on a second page.
        \newcolumntype{T}{L}
        \newcolumntype{\X}[2]{>{\raggedright\arraybackslash}p{\dimexpr\linewidth*#1/#2-2\tabcolsep}}
        \setlength{\tymin}{5em}
        \AtBeginEnvironment{savenotes}{\small}
        \renewcommand{\sphinxtablecontinued}[1]{}
        \newenvironment{outputtable}[1]
          {\par\medskip\centering\small\adjustbox{max width=\linewidth}\bgroup\begin{tabular}{#1}}
          {\end{tabular}\egroup\par\medskip}
        \newenvironment{explorer}
          {\par\medskip\noindent\begin{minipage}{\linewidth}\setlength{\parskip}{4pt}\small\hrule}
          {\par\medskip\hrule\end{minipage}\par\medskip}
        % The references follow the last page, which already has their heading.
        \renewenvironment{sphinxthebibliography}[1]
          {\renewcommand{\chapter}[2]{}\begin{thebibliography}{#1}}{\end{thebibliography}}
