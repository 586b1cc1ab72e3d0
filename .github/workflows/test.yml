name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest, macos-15-intel]
        python: ["3.11", "3.12", "3.13", "3.14"]
        exclude:
          # numba has no wheel for it.
          - os: macos-15-intel
            python: "3.14"
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Give napari a display with OpenGL
        uses: pyvista/setup-headless-display-action@v4
        with:
          qt: true
      - name: Run the demo without a display
        if: runner.os == 'Linux'
        run: python dev.py demo
        env:
          DISPLAY: ""
      - name: Run the tests
        run: python dev.py test
      - name: Run all of the viewer's tests under PySide6
        if: runner.os == 'Linux' && matrix.python == '3.13'
        run: python dev.py test tests/viewer
        env:
          QT_API: pyside6

  manual:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python dev.py wheels
      - run: python dev.py docs
