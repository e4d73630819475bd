"""The cumulative probability model: links, likelihood, solver, model and results."""
