"""Any decision: `optimise`, and the kinds of decision that are shipped."""
