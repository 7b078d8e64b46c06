from functools import cache

import pytest

from firmware_shim.rig import Core, compile_core, setup_of


@pytest.fixture(scope="session")
def projects(tmp_path_factory):
    """Shared, so that a project is compiled once."""
    return tmp_path_factory.mktemp("boards")


@pytest.fixture(scope="session")
def program(tmp_path_factory):
    @cache
    def compiled(role, name="acc-road", single=True, **settings):
        folder = tmp_path_factory.mktemp("core")
        return compile_core(folder, role, setup_of(name, **settings), single=single)

    return compiled


@pytest.fixture
def power_up():
    """Start a core. It must end cleanly, which it does not after a sanitizer's finding."""
    started = []
    yield lambda *args, **how: started.append(Core(*args, **how)) or started[-1]
    for core in started:
        core.close()
