"""What every model builds on."""
