"""Reading and writing the package's own files: records, tables and resumable folders."""
