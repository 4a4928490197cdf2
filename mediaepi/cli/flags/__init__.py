"""The spellings of values, and the groups of flags that commands are built from."""
