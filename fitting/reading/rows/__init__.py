"""Select the rows that the user asked for, and count those left out."""
