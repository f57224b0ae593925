"""Results as tables, and tables as text, HTML, CSV, Markdown or LaTeX."""
