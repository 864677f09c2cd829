"""The work of `beatfold analyze`: files in, one row for each window out."""
