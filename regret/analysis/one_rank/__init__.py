"""Fast paths for an order that is one rank of the samples, where P is a tail of a count."""
