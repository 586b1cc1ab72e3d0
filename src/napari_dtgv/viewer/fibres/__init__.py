"""The Fibres widget, which traces single fibres and shows their figures."""
