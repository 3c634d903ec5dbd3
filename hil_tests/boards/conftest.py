import pytest

from treeloop._boards import bundle

_LOWERED = {}


@pytest.fixture(autouse=True)
def lower_each_package_once(monkeypatch):
    """Lowering takes a second or two, and most tests want the same few packages."""
    lower = bundle.lower_package

    def remembered(roots, **options):
        key = repr((roots, options))
        if key not in _LOWERED:
            _LOWERED[key] = lower(roots, **options)
        return dict(_LOWERED[key])

    monkeypatch.setattr(bundle, "lower_package", remembered)
