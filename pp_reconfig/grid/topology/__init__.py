"""Trees, loops, sections and feeders of a grid."""
