name: Book

on: [push, pull_request]

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: .ci/run
      - if: github.event_name == 'push' && github.ref == 'refs/heads/main'
        uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html

  publish:
    if: github.event_name == 'push' && github.ref == 'refs/heads/main'
    needs: check
    runs-on: ubuntu-24.04
    permissions:
      pages: write
      id-token: write
    concurrency: pages  # one deployment at a time
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v5

  handouts:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"  # as on Colab
      - run: make problem-sets
      - run: .venv/bin/python -m pytest -m "not site" tests/book/notebooks/test_colab.py
      - uses: actions/upload-artifact@v7
        with:
          name: problem-sets
          path: _build/problem-sets
          if-no-files-found: error
      - name: Install TeX
        run: |
          sudo apt-get update -qq
          sudo apt-get install -y -qq --no-install-recommends \
            latexmk texlive-xetex texlive-latex-extra texlive-fonts-recommended tex-gyre fonts-texgyre-math \
            fonts-freefont-otf fonts-dejavu-core
      - run: make pdf
      - uses: actions/upload-artifact@v7
        with:
          name: pdf
          path: _build/book.pdf
          if-no-files-found: error
