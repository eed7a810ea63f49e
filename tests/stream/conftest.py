import numpy as np
import pytest
from training import datasets


@pytest.fixture(scope="session")
def icequakes(shared):
    """Twenty real minutes in whole counts, with an arrival every few thousand samples."""
    return np.rint(datasets.read(shared / "data/rutford_continuous/ST01.mseed")[0]).astype(np.int32)


@pytest.fixture(params=[100, 1000, 10_000])
def rate(request):
    return request.param
