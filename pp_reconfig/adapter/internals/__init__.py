"""All our use of pandapower's private names. `pyproject.toml` pins the versions that it is tested on."""
