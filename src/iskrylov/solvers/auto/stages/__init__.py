"""The stages that a plan can name, one to a file. `auto.table` lists them."""
