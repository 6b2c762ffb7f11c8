"""Arrays in, results and plots out."""
