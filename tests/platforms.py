"""What the tests do differently on Windows."""

import sys

COMMAND = sys.executable, "-c", "import sys, napari_dtgv.cli as cli; sys.exit(cli.main())"
"""The command line as a process of its own. On Windows its script is only a launcher."""

MARKUP = "é&amp;" if sys.platform == "win32" else "<é&amp;>"
"""A file's name that XML must escape. Windows allows no angle brackets in one."""
