"""Steps 3 and 4 of a solve: the attempts of a plan are carried out, and their answers checked.

`executor` is the top. An attempt is `iterating` or `refining`. Its `criteria` end it with a claim,
and `checking` judges that.
"""
