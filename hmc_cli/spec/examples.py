"""The example specs that come with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


def examples() -> dict[str, Path]:
    """Each example's file by name. A wheel holds them inside the package, a checkout beside it."""
    folder = next(place for place in (_PACKAGE / "configs", _PACKAGE.parent / "configs") if place.is_dir())
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def summary(path: Path) -> str:
    """The comment on an example's first line."""
    return path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
