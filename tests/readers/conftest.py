import pytest

import timingkit as tk


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("saved") / "results.csv"


@pytest.fixture(scope="module")
def read(path):
    def read_content(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return tk.read(path, **options)

    return read_content
