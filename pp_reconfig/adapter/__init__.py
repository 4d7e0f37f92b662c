"""Between pandapower nets and our arrays: the only package that knows pandapower's tables."""
