"""Reading the engine's properties, options and admittances."""

from typing import Any

import numpy as np

from hpfkernel.importers.opendss.element import Element, as_complex


class EngineView:
    def __init__(self, dss: Any) -> None:
        self.dss = dss

    def select(self, element: Element | str) -> Any:
        self.dss.Circuit.SetActiveElement(element if isinstance(element, str) else element.label)
        return self.dss.CktElement

    def text(self, name: str) -> str:
        """A property of the selected element."""
        return self.dss.Properties.Value(name)

    def number(self, name: str) -> float:
        return float(self.text(name))

    def option(self, name: str) -> str:
        self.dss.Text.Command(f"get {name}")
        return self.dss.Text.Result().lower()

    def primitive(self) -> np.ndarray:
        """The selected element's admittance matrix, at the frequency last built."""
        values = as_complex(self.dss.CktElement.YPrim())
        size = round(len(values) ** 0.5)
        return values.reshape(size, size).T
