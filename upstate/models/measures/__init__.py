"""What a fit can tell beyond limiting availability."""
