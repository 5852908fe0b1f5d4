"""Data sets: how they are described, found, downloaded, generated and identified."""

from storage._datasets.data import Data, stated
from storage._datasets.generate import fault_of
from storage._datasets.identity import content_hash, figures
from storage._datasets.lookup import Unavailable, local_copy, obtain, with_rhs
from storage._datasets.spec import DatasetSpec, Gaussian, spec_for

__all__ = [
    "Data",
    "DatasetSpec",
    "Gaussian",
    "Unavailable",
    "content_hash",
    "fault_of",
    "figures",
    "local_copy",
    "obtain",
    "spec_for",
    "stated",
    "with_rhs",
]
