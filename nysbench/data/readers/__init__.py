"""One module for each kind of file. `files.read_file` chooses among them."""
