"""Builds the package with the standard library alone.

Without a network, pip can use only the build tools that are installed, and many
Pythons come without setuptools or wheel. The hooks are those of PEP 517 and PEP 660.
"""

import base64
import hashlib
import io
import tarfile
import tomllib
import zipfile
from pathlib import Path

_ROOT = Path(__file__).resolve().parent.parent
_PROJECT = tomllib.loads((_ROOT / "pyproject.toml").read_text("utf-8"))["project"]
_RELEASE = f"{_PROJECT['name']}-{_PROJECT['version']}"
_TAG = "py3-none-any"


def build_wheel(
    wheel_directory: str, config_settings: object = None, metadata_directory: object = None
) -> str:
    sources = {path.relative_to(_ROOT / "src").as_posix(): path.read_bytes() for path in _sources()}
    return _write_wheel(wheel_directory, sources)


def build_editable(
    wheel_directory: str, config_settings: object = None, metadata_directory: object = None
) -> str:
    return _write_wheel(wheel_directory, {"tsd.pth": bytes(_ROOT / "src") + b"\n"})


def build_sdist(sdist_directory: str, config_settings: object = None) -> str:
    others = ["pyproject.toml", "README.md", "LICENSE", "backend/backend.py"]
    paths = [*_sources(), *(_ROOT / name for name in others)]
    files = {path.relative_to(_ROOT).as_posix(): path.read_bytes() for path in paths}
    name = f"{_RELEASE}.tar.gz"
    with tarfile.open(Path(sdist_directory, name), "w:gz", format=tarfile.PAX_FORMAT) as archive:
        for path, content in {**files, "PKG-INFO": _metadata()}.items():
            entry = tarfile.TarInfo(f"{_RELEASE}/{path}")
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return name


def _sources() -> list[Path]:
    return sorted(path for path in (_ROOT / "src").rglob("*") if path.suffix in (".py", ".typed"))


def _metadata() -> bytes:
    fields = {
        "Metadata-Version": "2.1",
        "Name": _PROJECT["name"],
        "Version": _PROJECT["version"],
        "Summary": _PROJECT["description"],
        "License": _PROJECT["license"],
        "Requires-Python": _PROJECT["requires-python"],
        "Description-Content-Type": "text/markdown",
    }
    return _header(fields) + b"\n" + (_ROOT / "README.md").read_bytes()


def _header(fields: dict[str, str]) -> bytes:
    return "".join(f"{name}: {value}\n" for name, value in fields.items()).encode()


def _write_wheel(directory: str, contents: dict[str, bytes]) -> str:
    info = f"{_RELEASE}.dist-info"
    wheel = {"Wheel-Version": "1.0", "Generator": "tsd", "Root-Is-Purelib": "true", "Tag": _TAG}
    files = {
        **contents,
        f"{info}/METADATA": _metadata(),
        f"{info}/LICENSE": (_ROOT / "LICENSE").read_bytes(),
        f"{info}/WHEEL": _header(wheel),
    }
    record = [f"{path},sha256={_digest(data)},{len(data)}\n" for path, data in files.items()]
    files[f"{info}/RECORD"] = "".join([*record, f"{info}/RECORD,,\n"]).encode()
    name = f"{_RELEASE}-{_TAG}.whl"
    with zipfile.ZipFile(Path(directory, name), "w") as archive:
        for path, content in files.items():
            entry = zipfile.ZipInfo(path)  # Its date is fixed, so that builds are reproducible.
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return name


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
