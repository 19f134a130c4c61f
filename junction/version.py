"""The version of the distribution."""

VERSION = "0.2.0"


LATER_FIELD = {"after format": 1}
"""The metadata of a dataclass field that files of format 1 do not have. It needs a default."""


REMARK = {"after format": 1, "in fingerprint": False}
"""The same for a field that changes no number, and is left out of every fingerprint."""
