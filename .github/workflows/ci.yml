name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    name: ${{ matrix.name }}
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: oldest versions, python: "3.11", options: --lowest }
          - { name: newest versions, python: "3.13", options: "" }
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # scripts/check-install clones the checkout
      - uses: actions/setup-python@v6
        with:
          python-version: | # scripts/check-extras needs both
            3.11
            3.13
      - name: Install TeX, for the tests of PDF reports
        run: sudo apt-get update -qq && sudo apt-get install -qq -y texlive-latex-base
      - run: .ci/run ${{ matrix.options }}
        env:
          PYTHON: python${{ matrix.python }}
