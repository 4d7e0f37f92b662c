"""The errors that this package raises on purpose."""


class ReconfigError(Exception):
    """Root of all our errors. The message names the cause and the remedy.

    Example:
        >>> try:
        ...     pr.read_net("missing.json")
        ... except pr.ReconfigError as error:
        ...     print(error)
    """


class InputError(ReconfigError, ValueError):
    """A net, file or argument is wrong.

    Example:
        >>> try:
        ...     pr.reconfigure(net, locked={"line": [999]})
        ... except pr.InputError as error:
        ...     print(error)
    """


class UnsupportedError(ReconfigError):
    """The input is valid, but the chosen method or evaluator cannot take it.

    Example:
        >>> try:
        ...     pr.reconfigure(net, uncertainty=pr.Uncertainty(load=0.1), dispatch=True)
        ... except pr.UnsupportedError as error:
        ...     print(error)
    """


class NoSolutionError(ReconfigError):
    """The search found no state whose power flow solves.

    Example:
        >>> net.load.p_mw *= 1000  # kW typed as MW
        >>> try:
        ...     pr.reconfigure(net, max_evaluations=5)
        ... except pr.NoSolutionError as error:
        ...     print(error)
    """


class VerificationError(ReconfigError):
    """pandapower did not confirm a result. The evaluator is wrong for this net, so no result is handed out.

    Example:
        >>> try:
        ...     result = pr.reconfigure(net)
        ... except pr.VerificationError:
        ...     result = pr.reconfigure(net, evaluator="runpp")
    """


class PluginError(ReconfigError):
    """A plugin, or a user's own function, failed or broke its contract.

    Example:
        >>> try:
        ...     pr.reconfigure(net, objective=lambda state: state.vm_pu[999])
        ... except pr.PluginError as error:
        ...     print(error)
    """
