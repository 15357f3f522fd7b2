"""Tables of measurements, as people keep them."""
