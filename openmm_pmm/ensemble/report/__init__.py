"""From a run folder to its statistics, tables, figures and page."""
