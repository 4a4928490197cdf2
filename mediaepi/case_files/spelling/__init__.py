"""How single cells are spelt: words, numbers, dates, weeks and months."""
