"""Which folders of a store hold a system's samples."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property

from hmmflow.store.store import Store
from hmmflow.workflow.run.system import System, dynamics_name


class Catalog:
    """A store's systems, read once for all the jobs of a command."""

    def __init__(self, store: Store) -> None:
        self.store = store

    @cached_property
    def _by_dynamics(self) -> dict[str, list[str]]:
        store, found = self.store, defaultdict(list)
        described = store.readable("samples", store.systems(), lambda x: (x, store.physics(x)))
        for name, physics in described:
            if physics:
                found[dynamics_name(physics)].append(name)
        return found

    def folders(self, dynamics: str) -> list[str]:
        """Return the folders with these dynamics. Only stores that were joined have several."""
        return self._by_dynamics.get(dynamics, [])

    def reserve(self, dynamics: str, folder: str) -> None:
        """List a folder that is about to be made, so that later jobs share it."""
        self._by_dynamics[dynamics].append(folder)

    def holds(self, system: System) -> bool:
        return bool(self.folders(system.dynamics))

    def as_stored(self, system: System) -> System:
        """Return the system in the scheme of its stored samples, if it has any."""
        schemes = [system, *system.formers] if system.formers else []
        return next(filter(self.holds, schemes), system)

    def has_only_outdated_samples(self, system: System) -> bool:
        """Return whether its stored samples all come from an engine version that was faulty.

        Such a version is not among the `formers`, so its samples are not continued.
        """
        versions = range(1, system.physics.get("version", 1))
        earlier = {dynamics_name({**system.physics, "version": each}) for each in versions}
        earlier -= {each.dynamics for each in system.formers}
        is_new = not (earlier and self.store.physics(system.folder))
        return is_new and any(map(self.folders, earlier))
