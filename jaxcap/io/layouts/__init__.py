"""Other programs' exports as sheets, which have fixed names and units and so need no guessing."""
