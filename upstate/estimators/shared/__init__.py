"""What the measures share: intervals, variances, censoring, and running over replicates."""
