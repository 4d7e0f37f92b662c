"""`plugins`: what can be named as a method, an evaluator, an objective or a decision."""

import pandas as pd

from pp_reconfig.search.registry import Entry, entries


def plugins() -> pd.DataFrame:
    """List the installed and the registered plugins. One that fails to load is listed too, and raises nothing.

    Returns:
        A row per plugin: `name`, `kind`, `summary`, and `error` where it failed to load.

    Example:
        >>> pr.plugins().query("kind == 'optimiser'")
    """
    return pd.DataFrame(entries(), columns=Entry._fields)
