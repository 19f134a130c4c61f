"""What a solver found: a ``State``, dense or local, with or without a time axis, or a change."""
