"""Results as plots and HTML pages."""
