"""Remove what runs along one direction: shadows, curtains and scan lines."""
