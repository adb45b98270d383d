"""Earlier releases, built from this repository's history."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from harness.server import ROOT, Installation, building

COMMITS = {"0.1.0": "5ba8509", "0.2.0": "e6dc1c5"}
SERVERS = {"0.1.0": (15, 18), "0.2.0": (15, 16, 17, 18)}


def is_at_hand(release: str) -> bool:
    """False in a tarball or a shallow clone."""
    command = ["git", "-C", str(ROOT), "cat-file", "-e", f"{COMMITS[release]}^{{commit}}"]
    return subprocess.run(command, capture_output=True).returncode == 0


def _check_out(release: str, work: Path) -> None:
    """The release's code with today's build scripts and profiles, so that it builds against today's
    servers and can use the dependencies that are already compiled."""
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", COMMITS[release]])
    subprocess.run(["tar", "-x", "-C", work], input=archive, check=True)
    # Cargo finds today's config.toml in a parent folder. A copy would change CPATH, and so rebuild pgrx.
    for folder in ("scripts", ".cargo"):
        unused = shutil.ignore_patterns("config.toml")
        shutil.copytree(ROOT / folder, work / folder, ignore=unused, dirs_exist_ok=True)
    old, new = ((tree / "Cargo.toml").read_text() for tree in (work, ROOT))
    profiles = new[new.index("[profile.") :]
    (work / "Cargo.toml").write_text(old[: old.index("[profile.")] + profiles)


def _build(release: str, home: Installation, variant: str, into: Path) -> None:
    with tempfile.TemporaryDirectory(dir=ROOT / ".build") as name:
        work = Path(name)
        _check_out(release, work)
        # scripts/cargo-pg starts from a copy of a build that it finds in the target folder.
        (work / "target").mkdir()
        for built in ROOT.glob(f"target/pg{home.version}*"):
            (work / "target" / f"{built.name}-today").symlink_to(built)
        settings = home.build_settings | {
            "RLEVEC_VARIANT": variant,
            "FEATURES": "",
            "CARGO_TARGET_DIR": str(work / "target"),
            "LIBRARY_DIR": str(work / "files/lib"),
            "EXTENSION_DIR": str(work / "files/extension"),
            "DESTDIR": "",
        }
        subprocess.run([work / "scripts/install"], env=os.environ | settings, check=True)
        into.parent.mkdir(exist_ok=True)
        (work / "files").rename(into)


def install(release: str, home: Installation, variant: str = "unoptimized") -> None:
    """Puts the release's files into an installation, building them the first time. `variant` is as
    scripts/cargo-pg takes it: empty for what users get."""
    files = ROOT / ".build" / "releases" / f"{release}-pg{home.version}-{variant or 'release'}"
    with building(files.name):
        if not files.exists():
            _build(release, home, variant, files)
    shutil.copytree(files / "lib", home.library_dir, dirs_exist_ok=True)
    shutil.copytree(files / "extension", home.extension_dir, dirs_exist_ok=True)
