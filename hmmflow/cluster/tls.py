"""One self-signed key for each invocation, shared by the scheduler, the client and the workers."""

from __future__ import annotations

from pathlib import Path

from distributed.security import Security


def write_key(path: Path) -> None:
    made = Security.temporary()
    path.touch(mode=0o600)
    path.write_text(made.tls_worker_key + made.tls_worker_cert)


def security(key: Path | None) -> Security:
    """Return Dask's TLS settings. Without a key they are plain TCP, whatever Dask's own say."""
    file = str(key) if key else None
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{part}": file for role in roles for part in ("cert", "key")}
    return Security(require_encryption=key is not None, tls_ca_file=file, **files)
