"""Studies of models that go beyond the paper."""
