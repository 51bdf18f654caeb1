"""What each release offered and stored, and tests that it still works."""

import pytest

pytest.register_assert_rewrite("released.comparing")
