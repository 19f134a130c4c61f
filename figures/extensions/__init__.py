"""The figures that go past the paper. Each module has a ``draw``."""
