"""A document as text, HTML, LaTeX, Markdown or CSV."""
