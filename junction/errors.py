"""The errors and warnings that phonoflux raises on purpose."""


class InputError(ValueError):
    """Bad input. The message names the field, the value and the remedy."""


class NoSteadyStateError(InputError):
    """The steady quantity or relaxation time that was asked for does not exist."""


class AccuracyError(InputError):
    """The method cannot treat this input to the tolerance asked for."""


class PhonofluxWarning(UserWarning):
    """Base class of the warnings of phonoflux."""


class AccuracyWarning(PhonofluxWarning):
    """A result is less accurate than ``tol``; its ``error_estimate`` says by how much."""


class ValidityWarning(PhonofluxWarning):
    """An approximation is used outside its range, or the input data is imperfect."""
