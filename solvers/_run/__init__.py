"""Steps 3 and 4 of a solve: the attempts of a plan are carried out, and their answers checked.

`executor` is the top. An attempt is an `iteration` or a `refinement`, and `verdict` judges its x.
"""
