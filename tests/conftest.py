import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["JAXSS_WORKER"] = "0"  # its own tests switch it on
    folder = tmp_path_factory.getbasetemp()
    os.environ["JAXSS_CACHE"] = str((folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "cache")
