"""The names that a plugin may use. The shipped plugins use no others; see docs/plugins.md.

They are listed in plugin_api.pyi, and load on first use, so that no study waits for the parts of another.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub("pp_reconfig", __file__)
