"""The methods whose steps factor a large block of A, in Python around LAPACK."""
