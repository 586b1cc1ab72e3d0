"""The formats of Nikon, Zeiss and Leica, each through its own library."""
