"""What models are made of: cells, families of times, priors and changes of variable."""
