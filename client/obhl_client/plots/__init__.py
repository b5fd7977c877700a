"""What `Estimate` draws with matplotlib, which is imported only then."""
