"""Who is in which group, and which patients are not independent of each other."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..common.checks import Array
from .controls import Controls

MANY_SITES = 10  # effective ones in a group, from which they are its independent units
WHERE = {"trial": "in the trial", "control": "among the controls", "concurrent": "among the concurrent controls"}


def source_key(registry: str) -> str:
    """Return the key of a `registry` among the groups."""
    return f"control: {registry}"


@dataclass(frozen=True, eq=False)
class Groups(Mapping[str, Array]):
    """A mapping that tells who is in the "trial", who is an external "control", and who is a "concurrent" one.

    Attributes
    ----------
    treated : ndarray of bool
        The paper's ``S``. A hybrid trial's own controls are not among the treated.
    controls : Controls
        The kind of controls.
    registries : dict of ndarray
        If the external controls come from several, who is in each.
    """

    treated: Array
    controls: Controls = Controls()
    registries: dict[str, Array] = field(default_factory=dict)

    @cached_property
    def _members(self) -> dict[str, Array]:
        """Who is in each group, by the group's name."""
        return self.controls.members(self.treated)

    def __getitem__(self, group: str) -> Array:
        return self._members[group]

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def take(self, rows: Array) -> "Groups":
        """Return the groups of some `rows` of the patients. Registries are kept only if two or more remain."""
        registries = {name: members[rows] for name, members in self.registries.items() if members[rows].any()}
        return Groups(self.treated[rows], self.controls.take(rows), registries if len(registries) > 1 else {})

    def arm(self, name: str | None) -> Array:
        """Tell which patients are in the arm "trial" or "control"."""
        return self.treated == (name == "trial")

    @property
    def modelled(self) -> dict[str, Array]:
        """The groups whose patients have covariates."""
        return self.controls.modelled(self)

    @property
    def followed(self) -> dict[str, Array]:
        """The groups of which it is known who dropped out."""
        return self.controls.followed(self)

    @property
    def with_registries(self) -> dict[str, Array]:
        """The groups, and after them each registry under its `source_key`."""
        return self._members | {source_key(name): rows for name, rows in self.registries.items()}

    @property
    def sources(self) -> dict[str, Array]:
        """The groups, with each registry in place of the external controls."""
        return {name: rows for name, rows in self.with_registries.items() if name != "control" or not self.registries}

    @cached_property
    def compared(self) -> dict[str, Array]:
        """The patients of each comparison: the trial with its "external" controls, and with any "concurrent" ones."""
        controls = list(self.values())[1:]
        return {name: self.treated | rows for name, rows in zip(("external", "concurrent"), controls, strict=False)}


@dataclass(frozen=True)
class Units:
    """Which rows are not independent of each other. Each array numbers them from 0.

    Attributes
    ----------
    clusters : ndarray of int or None
        Each row's independent unit, if that is not the row itself. It stays whole in the folds, and its influences are
        summed. It is a site if there are many, and otherwise a patient.
    persons : ndarray of int or None
        Where a patient has a row for each of several index dates, whose each row is.
    sites : ndarray of int or None
        Each row's site, if the user names them.
    """

    clusters: Array | None = None
    persons: Array | None = None
    sites: Array | None = None

    @classmethod
    def of(cls, groups: Mapping[str, Array], persons: Array | None, sites: Array | None) -> "Units":
        """Return the units in which a site is a cluster, unless one of its `groups` has too few for that.

        `persons` says whose each row is, if a patient has several.
        """
        if sites is None:
            return cls(persons, persons)
        units, few = cls(persons, persons, sites), np.zeros(len(sites), dtype=bool)
        for rows in groups.values():
            if rows.any() and units.effective_sites(rows) < MANY_SITES:
                few |= np.isin(sites, sites[rows])
        if few.all():
            return units
        patients = np.arange(len(sites)) if persons is None else persons
        clusters = np.where(few, sites.max() + 1 + patients, sites)
        return cls(np.unique(clusters, return_inverse=True)[1], persons, sites)

    def effective_sites(self, rows: Array) -> float:
        """Return how many sites of equal size some `rows` are worth, by Kish's formula. Unnamed sites count as one."""
        sizes = np.ones(1) if self.sites is None or not rows.any() else np.bincount(self.sites[rows])
        return float(sizes.sum() ** 2 / np.sum(sizes**2))

    def take(self, rows: Array) -> "Units":
        """Return the units of some `rows` of the patients."""
        return Units(*(None if each is None else each[rows] for each in (self.clusters, self.persons, self.sites)))

    def totals(self, values: Array) -> Array:
        """Return the totals of `values` within the units, along the last axis, which has an entry for each row."""
        if self.clusters is None:
            return values
        order, starts = self._cluster_runs
        return np.add.reduceat(values.take(order, axis=-1), starts, axis=-1)

    @cached_property
    def _cluster_runs(self) -> tuple[Array, Array]:
        """The order that sorts the rows by cluster, and the place in that order where each cluster starts."""
        assert self.clusters is not None
        order = np.argsort(self.clusters, kind="stable")
        return order, np.flatnonzero(np.diff(self.clusters[order], prepend=-1))
