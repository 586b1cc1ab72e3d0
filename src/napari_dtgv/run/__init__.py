"""Run: follow a plan on an image of any size. Nothing is decided here."""
