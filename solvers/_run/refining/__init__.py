"""An attempt in rounds, each of which corrects x from its true residual."""
