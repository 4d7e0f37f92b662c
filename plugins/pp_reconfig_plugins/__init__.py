"""The shipped methods. They are found through entry points and use `pp_reconfig.plugin_api` alone."""
