"""What an explorer is made of, apart from the forms in which it can be shown."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from simeq.core.checks import InadmissibleError
from simeq.display.controls import Control
from simeq.display.marks import Frame, Panel

MOST_FRAMES = 5000  # a static page carries them all


@dataclass(frozen=True, eq=False, repr=False)
class Explorable:
    """A function of a few settings, with its controls, axes and words. ``Explorer`` describes each."""

    compute: Callable[..., Frame]
    controls: Mapping[str, Control]
    panels: Sequence[Panel]
    _: KW_ONLY
    title: str
    caption: str
    alt: str
    presets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    anchor: str | None = None

    def __post_init__(self) -> None:
        count = math.prod(len(control.values) for control in self.controls.values())
        if count > MOST_FRAMES:
            raise ValueError(f"These controls make {count:,} pictures, and the limit is {MOST_FRAMES:,}.")
        for name in self.presets:
            self.preset_positions(name)

    def preset_positions(self, preset: str) -> dict[str, int]:
        """Where a preset puts each control that it sets.

        Parameters
        ----------
        preset
            The text on its button.

        Returns
        -------
        dict
            The place of each control's value among those on offer.

        Notes
        -----
        In the book: :doc:`All the explorers <explorers>`.

        Examples
        --------
        >>> explorer.preset_positions("Steep")  # doctest: +SKIP
        {'slope': 2}
        """
        settings = self._known(self.presets[preset])
        return {name: self.controls[name].position(value) for name, value in settings.items()}

    def frame(self, **settings: Any) -> Frame:
        """The picture at some settings, which may lie between a slider's stops.

        Parameters
        ----------
        **settings
            A value for any of the controls. The others keep their start.

        Returns
        -------
        Frame
            The marks and the note.

        Raises
        ------
        ValueError
            If there is no such control, or `compute` does not return marks for each panel.

        Notes
        -----
        In the book: :doc:`All the explorers <explorers>`.

        Examples
        --------
        >>> explorer.frame(slope=2.5).note  # doctest: +SKIP
        'The line ends at 2.5.'
        """
        try:
            frame = self.compute(**self._completed(settings))
        except InadmissibleError as error:
            return Frame(*[[] for _ in self.panels], note=str(error), admissible=False)
        if not isinstance(frame, Frame) or len(frame.marks) != len(self.panels):
            raise ValueError(f"compute must return a Frame with {len(self.panels)} lists of marks.")
        return frame

    def _known(self, settings: Mapping[str, Any]) -> Mapping[str, Any]:
        for name in settings.keys() - self.controls.keys():
            raise ValueError(f"There is no control {name!r}. The controls are {list(self.controls)}.")
        return settings

    def _completed(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        start = {name: control.values[control.start] for name, control in self.controls.items()}
        return {**start, **self._known(settings)}
