"""The errors that this package raises on purpose."""


class ReconfigError(Exception):
    """Root of all our errors. The message names the cause and the remedy."""


class InputError(ReconfigError, ValueError):
    """A net, file or argument is wrong."""


class UnsupportedError(ReconfigError):
    """The input is valid, but the chosen method or evaluator cannot take it."""


class NoSolutionError(ReconfigError):
    """The search found no state whose power flow solves."""


class VerificationError(ReconfigError):
    """pandapower did not confirm a result."""


class PluginError(ReconfigError):
    """A plugin, or a user's own function, failed or broke its contract."""
