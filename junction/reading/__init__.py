"""Text as people save it: numbers, quantities with units, matrix files and TOML tables."""
