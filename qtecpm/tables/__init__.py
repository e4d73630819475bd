"""Tables of text, and their rendering in each output format."""
