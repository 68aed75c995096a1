"""What a change would save: scenarios, applied to the very outages that a forecast draws."""
