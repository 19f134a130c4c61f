"""Results, junctions and unfinished work in files. Only this package knows the stored names."""
