"""Problems, decision spaces, plugin contracts and the registry."""
