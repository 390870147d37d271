"""The two ways a fit can fail. Their messages never hold a patient's values."""


class InputError(ValueError):
    """The data or the settings cannot be used; the message names the cause."""


class DivergenceError(RuntimeError):
    """The iteration ran away from every possible value, so there is no model."""
