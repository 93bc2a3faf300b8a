import pytest

pytest.register_assert_rewrite("helpers")

import elastocap  # noqa: E402, F401 - it loads MPI, which must precede DOLFINx
