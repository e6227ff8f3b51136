"""The two ways a command can fail. Their messages name the cause and the fix."""


class InputError(ValueError):
    """A parameter, file or option that cannot be used. The command exits with status 2."""


class RunError(RuntimeError):
    """A run, a fit or a write that failed on good input. The command exits with status 1."""
