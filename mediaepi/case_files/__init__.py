"""The steps from the bytes of a case file to dates and numbers."""
