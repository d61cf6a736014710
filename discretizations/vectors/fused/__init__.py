"""The path for large spaces: sums are deferred, then evaluated in one compiled pass."""
