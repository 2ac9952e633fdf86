"""One self-signed key, made for one invocation, which scheduler, client and workers all show."""

from __future__ import annotations

from pathlib import Path

from distributed.security import Security


def write_key(path: Path) -> None:
    made = Security.temporary()
    path.touch(mode=0o600)
    path.write_text(made.tls_worker_key + made.tls_worker_cert)


def security(key: Path | None) -> Security:
    """Without a key, plain TCP, whatever Dask's own configuration asks for."""
    file = str(key) if key else None
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{part}": file for role in roles for part in ("cert", "key")}
    return Security(require_encryption=key is not None, tls_ca_file=file, **files)
