"""Tables, figures, the report page and their export, all from a results file alone."""
