"""Judging an approximation: error norms, bounds, discrepancy and cost."""
