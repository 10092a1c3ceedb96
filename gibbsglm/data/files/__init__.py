"""Tables in files, as people and instruments save them. `tables.read_table` is the way in."""
