"""`auto`, the default method: `solver` surveys the system, `plan` chooses from the `table`, and `follow` runs it."""
