"""The cells of two crystals: their planes, their match, and waves unfolded from it."""
