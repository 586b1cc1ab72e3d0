"""How an image is formed and judged: PSFs, noise, phantoms and metrics."""
