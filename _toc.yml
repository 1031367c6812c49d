format: jb-book
root: chapters/intro
parts:
  - caption: Chapters
    numbered: 2
    chapters:
      - file: chapters/dgp
      - file: chapters/conditioning
      - file: chapters/limiting-distributions
      - file: chapters/ols-versus-iv
      - file: chapters/kls
      - file: chapters/unbiased-iv
      - file: chapters/pivotal-statistics
      - file: chapters/confidence-sets
      - file: chapters/weak-instruments-today
      - file: chapters/returns-to-schooling
      - file: chapters/your-own-data
  - caption: For teaching
    chapters:
      - file: chapters/instructors
      - file: chapters/explorers
      - file: chapters/projects
  - caption: Appendices
    chapters:
      - file: chapters/notation
      - file: chapters/glossary
      - file: chapters/background
      - file: chapters/replication
      - file: chapters/reference
      - file: chapters/bibliography
