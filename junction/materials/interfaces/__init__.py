"""A plane between two leads: ``Stack`` has its blocks at any transverse wave, and ``building``
makes one from two crystals or from a relaxed cell.
"""
