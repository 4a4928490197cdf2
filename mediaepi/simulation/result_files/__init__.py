"""Result files: their layout in NetCDF, how they are written and read, and how damage is found."""
