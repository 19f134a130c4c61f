"""The figures: one module for each, one shared style, and the plots of the command."""
