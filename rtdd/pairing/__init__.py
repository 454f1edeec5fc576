"""Which events are paired, on which picks, and the clusters that they form."""
