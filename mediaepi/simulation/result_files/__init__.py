"""Result files and checkpoint archives: how they are written and read, and how damage is found."""
