"""From decisions to scores, and how scores rank."""
