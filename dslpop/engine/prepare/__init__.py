"""From a system to equations that are smooth between stops."""
