"""From the graph of the equations to machine code, with a disk cache."""
