"""Films and superlattices between the two solids, at a cost that follows what does not repeat."""
