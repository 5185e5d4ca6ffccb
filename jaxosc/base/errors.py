"""The error and the warning that jaxosc raises."""


class InputError(ValueError):
    """Bad input. The message names the field, its value and the fix."""


class JaxoscWarning(UserWarning):
    """A result is less than was asked for, or a model is used outside its range."""
