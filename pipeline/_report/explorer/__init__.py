"""explore.html: the numbers of a sweep, and a script that shows any slice of them."""
