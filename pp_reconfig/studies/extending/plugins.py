"""`plugins`: what can be named as a method, an evaluator or an objective."""

import pandas as pd

from pp_reconfig.search.registry import Entry, entries


def plugins() -> pd.DataFrame:
    """A row per plugin: `name`, `kind`, `summary`, and `error` where it failed to load."""
    return pd.DataFrame(entries(), columns=Entry._fields)
