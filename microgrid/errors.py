"""The one error that means "the user's input is wrong"."""


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause; commands exit with status 2."""
