"""Data sets: how they are described, found, downloaded and identified."""

from storage._datasets.identity import content_hash
from storage._datasets.lookup import Data, Unavailable, obtain
from storage._datasets.spec import DatasetSpec, spec_for

__all__ = ["Data", "DatasetSpec", "Unavailable", "content_hash", "obtain", "spec_for"]
