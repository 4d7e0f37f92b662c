"""Any decision: `optimise`, `optimise_pareto`, and the kinds of decision that come with them."""
