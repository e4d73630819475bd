"""What a reader sees of a fit: the summary, diagnostics and plots."""
