"""The public ECGs with what their references say of the rhythm. Training and the benchmark both read them."""

import re
from functools import cached_property
from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field

from beatfold.analysis.core.species import Species
from beatfold.formats.reading import read
from beatfold.learning.public_data import read_references
from beatfold.recording import Recording

TACHYARRHYTHMIAS = {"vt", "vf", "ventricular_flutter"}

_SPECIES_OF_SET = {"pigs": Species.PIG, "dogs": Species.DOG}
_LASTING_SHARE = 0.8  # of a strip, for an episode to stand for all of it


class LabelledEpisode(BaseModel):
    kind: str
    start_s: float
    end_s: float


class LabelledEcg(BaseModel):
    """One line of a `reference.jsonl`. Each set fills its own fields."""

    model_config = ConfigDict(frozen=True)

    record: str
    folder: Path = Path()
    person: str | None = Field(default=None, alias="subject")
    animal: str | None = None
    source: str | None = None
    stated_species: Species | None = Field(default=None, alias="species")
    labels: tuple[str, ...] = ()
    notes: tuple[str, ...] | None = None
    episodes: tuple[LabelledEpisode, ...] | None = None
    beats_s: tuple[float, ...] | None = None
    ventricular_s: tuple[float, ...] | None = None
    longest_rr_s: float | None = None

    @cached_property
    def recording(self) -> Recording:
        return read(self.folder / f"{self.record}.hea")

    @property
    def group(self) -> str:
        return self.source or self.folder.name

    @property
    def species(self) -> Species:
        return self.stated_species or _SPECIES_OF_SET.get(self.folder.name, Species.HUMAN)

    @property
    def subject(self) -> str:
        """MIT-BIH's people recur across the sets under other names, and its 201 and 202 are one man."""
        for name in (self.record, self.person or ""):
            if number := re.match(r"(?:r|mitdb[-_])(\d{3})(?!\d)", name):
                return f"r{number[1]}".replace("202", "201")
        return self.animal or self.person or self.record

    @property
    def has_no_ventricular_beats(self) -> bool:
        """By LUDB's diagnoses and the 2017 challenge's labels. PhysioZoo's animals are healthy."""
        if self.group == "ludb":
            return not re.search("Ventricular extra|pacing|III degree", " ".join(self.notes or ()))
        return self.group == "zoo" or (self.group == "cinc2017" and "normal" in self.labels)

    @property
    def atrial_fibrillation(self) -> bool | None:
        """None where the set does not say, for flutter, and where it fills only a part of the strip."""
        if self.group in ("pigs", "dogs", "zoo", "chest"):
            return False
        if self.group == "ludb":
            notes = " ".join(self.notes or ())
            return None if "flutter" in notes else "Atrial fibrillation" in notes
        if "af" not in self.labels:
            return False if self.labels and "atrial_flutter" not in self.labels else None
        lasted_s = sum(each.end_s - each.start_s for each in self.episodes or () if each.kind == "af")
        return self.episodes is None or lasted_s > _LASTING_SHARE * self.recording.duration_s or None


def read_labelled(folder: Path) -> list[LabelledEcg]:
    return [each.model_copy(update={"folder": folder}) for each in read_references(folder, LabelledEcg)]
