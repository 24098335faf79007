"""The asv suites. Their parameters come from the registry, so any installed plugin is tracked."""
