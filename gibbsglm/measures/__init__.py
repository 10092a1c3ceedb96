"""What can be learned about a pattern without a model: first looks, and tests by relabelling, shifting or permuting."""
