"""The book as one PDF: Sphinx writes LaTeX, and XeLaTeX sets it."""
