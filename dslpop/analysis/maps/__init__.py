"""Models that go from one time to the next: in discrete time, or from season to season."""
