"""`.simlab` on every Dataset and DataArray."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import xarray as xr

from simlab.errors import UnitError
from simlab.labels.arithmetic import quantity_unit
from simlab.labels.quantities import dequantified, has_user_units, quantified
from simlab.labels.saving.save import save
from simlab.labels.variables import LABEL, label_of, physical_variable

if TYPE_CHECKING:
    from astropy.units import Quantity

T = TypeVar("T", xr.Dataset, xr.DataArray)


def _unlabelled_error(names: list[Any]) -> UnitError:
    return UnitError(
        f"The units of {', '.join(str(name or 'this array') for name in names)} are not known. Units are lost in "
        "arithmetic on plain values, and when comoving values are combined with another snapshot. Convert first "
        "with .simlab.quantify(), and then compute."
    )


def _may_hold_a_or_h(variable: xr.Variable) -> bool:
    """Counts, masks, Quantities and values with a user's own units cannot contain a or h."""
    return variable.dtype.kind == "f" and not has_user_units(variable) and quantity_unit(variable) is None


def _with_physical_coords(data: T) -> T:
    others = data.coords.variables
    changed = {}
    for name, variable in others.items():
        if label_of(variable) and (converted := physical_variable(name, variable, others)) is not variable:
            changed[name] = converted
    return data.assign_coords(changed) if changed else data


@xr.register_dataset_accessor("simlab")
class DatasetAccessor:
    """Unit conversions and saving, available as `.simlab` on every Dataset."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def to_physical(self) -> xr.Dataset:
        """Convert every variable to physical units, without a and h. This reads no values yet.

        Returns
        -------
        Variables whose unit is unknown are unchanged.
        """
        dataset = self._dataset
        variables = {name: dataset.variables[name] for name in dataset.data_vars}
        if stale := [name for name, v in variables.items() if not label_of(v) and _may_hold_a_or_h(v)]:
            raise _unlabelled_error(stale)
        converted = {
            n: physical_variable(n, v, dataset.variables) for n, v in variables.items() if label_of(v)
        }
        return _with_physical_coords(dataset.assign(converted))

    def quantify(self) -> xr.Dataset:
        """Turn every variable into a physical astropy Quantity, so that arithmetic keeps track of units.

        This reads all variables, so select the rows and fields first.

        Returns
        -------
        IDs, counts, masks and variables whose unit is unknown are unchanged.
        """
        return quantified(self.to_physical())

    def dequantify(self) -> xr.Dataset:
        """Turn Quantities back into plain values, labelled with their current units."""
        return dequantified(self._dataset).copy()

    def save(self, file: str | os.PathLike[str]) -> Path:
        """Save the Dataset in a file.

        Parameters
        ----------
        file
            A name that ends in .hdf5 saves everything, for `simlab.load` and xarray. A name that ends in
            .parquet, .ecsv or .fits exports a table in physical units.

        Returns
        -------
        The path of the file.
        """
        return save(self._dataset, file)


@xr.register_dataarray_accessor("simlab")
class DataArrayAccessor:
    """Unit conversions and saving, available as `.simlab` on every DataArray."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    def to_physical(self) -> xr.DataArray:
        """Convert the values to physical units, without a and h. This reads no values yet.

        Returns
        -------
        The values in kpc, Msun, km/s, Gyr, K, Msun/yr, gauss, or combinations of these units.
        """
        array = self._array
        label = label_of(array)
        if quantity_unit(array.variable) is not None:
            return array.copy(deep=False)
        if label is None:
            raise _unlabelled_error([array.name])
        if label.info.physical_units is None:
            raise UnitError(
                f"The unit of {array.name} is unknown: neither simlab's tables nor the file give it. "
                "Look it up in the data's documentation, and scale .values yourself."
            )
        variable = physical_variable(array.name, array.variable, array.coords.variables)
        converted = xr.DataArray(variable, array.coords, name=array.name)
        converted.encoding = variable.encoding
        return _with_physical_coords(converted)

    @property
    def quantity(self) -> "Quantity":
        """The physical values as a plain astropy Quantity. Integers stay exact."""
        from astropy.units import Quantity

        if quantity_unit(self._array.variable) is not None:
            return self._array.data.copy()
        physical = self.to_physical()
        return Quantity(physical.values, physical.encoding[LABEL].info.units, dtype=physical.dtype)

    def quantify(self) -> xr.DataArray:
        """Turn the values into a physical astropy Quantity, so that arithmetic keeps track of units."""
        array = self._array
        is_plain = not label_of(array) and not _may_hold_a_or_h(array.variable)
        return quantified(_with_physical_coords(array) if is_plain else self.to_physical())

    def dequantify(self) -> xr.DataArray:
        """Turn a Quantity back into plain values, labelled with its current unit."""
        return dequantified(self._array).copy(deep=False)

    def save(self, file: str | os.PathLike[str]) -> Path:
        """Save the array in a file.

        Parameters
        ----------
        file
            A name that ends in .hdf5 saves everything, for `simlab.load` and xarray. A name that ends in
            .parquet, .ecsv or .fits exports it in physical units. An image in a .fits file keeps its scale.

        Returns
        -------
        The path of the file.
        """
        return save(self._array, file)
