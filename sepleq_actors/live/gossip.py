"""What live agents tell each other besides their law's numbers: who they are, and what they see."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from sepleq_actors.base.cells import heading
from sepleq_actors.base.errors import listing
from sepleq_actors.live.shares.share import Share, digest_of
from sepleq_actors.live.shares.share_keys import STRICT_FORMAT

_Text = Annotated[str, Field(max_length=1_000)]
_Stamp = Annotated[int, Field(ge=0, lt=2**53)]


_Length = Annotated[int, Field(ge=0, le=10**7)]


class _Control(BaseModel):
    """What a peer sends can't be changed, and holds only finite numbers."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, populate_by_name=True)


class Kind(_Control):
    """What neighbours must agree on."""

    law: _Text
    shape: tuple[int, int]
    unknowns: _Text = ""
    """A digest, as the next two are; empty where the share has none."""
    members: _Text = ""
    basis: _Text = ""
    columns: list[_Text] = Field(default_factory=list)
    """For `flood`, the unknowns by name, and each category's base level."""
    masked: bool = False
    masks: int = 1
    """Their version."""
    model: dict[_Text, _Text] = Field(default_factory=dict)
    """Of a site's own table: its target, weights, counts, units and ridge."""
    strict: bool = False
    """Whether another model stops the answer, or is only warned of."""

    @classmethod
    def of(cls, share: Share) -> "Kind":
        told = share.settings
        basis = share.form.basis
        goes_by_index = share.law.needs_members or not share.law.is_built_in
        return cls(
            law=share.law.name,
            shape=(share.A.shape[0], share.A.shape[1]),
            unknowns=digest_of(told.unknowns) if told.unknowns else "",
            members=digest_of(told.members) if goes_by_index and told.members else "",
            basis="" if basis is None else digest_of((), basis),
            columns=share.columns if share.law.theory.discreet or told.data else [],
            masked=share.is_masked,
            masks=share.law.theory.masks_version if share.is_masked else 1,
            model={key: text[:1_000] for key, text in share.model.items()},
            strict=bool(share.model) and told.format >= STRICT_FORMAT,
        )

    @property
    def dialect(self) -> str:
        """Tags the law's messages. Where indices matter, unlike agents can't read each other."""
        newer = set() if self.law == "flood" else {"columns", "masked"}
        if not self.masked:
            newer.add("masks")
        newer |= {"model", "strict"}
        return f"{self.law} {self.model_dump_json(exclude=newer)}" if self.members else self.law

    def other_model(self, other: "Kind") -> str:
        """How the other's differs, in words, whatever the letter case and spacing."""
        for key, own in self.model.items():
            theirs = other.model.get(key, own)
            if (heading(theirs) != heading(own)) if key != "ridge" else theirs != own:
                return f"has the {key} {theirs!r} and not {own!r}"
        return ""

    def difference(self, other: "Kind", by_layout: bool = False) -> str:
        """How the other differs, in words; empty if they can work together."""
        if other.law != self.law and not by_layout:
            return f"runs the law {other.law}, not {self.law}"
        if other.masked != self.masked:
            return "uses masks" if other.masked else "uses no masks"
        if other.masks < self.masks:
            return "has the masks of release 0.3.0, which leak, and must be upgraded"
        if other.masks > self.masks:
            return "has the masks of a later release"
        if (self.strict or other.strict) and (model := self.other_model(other)):
            return model
        if other.columns and self.columns and {*other.columns} != {*self.columns}:
            more = [name for name in other.columns if name not in self.columns]
            fewer = [name for name in self.columns if name not in other.columns]
            words = [
                f"{verb} {listing(names, 5)}"
                for verb, names in (("has", more), ("lacks", fewer))
                if names
            ]
            return f"has other columns or levels (it {' and '.join(words)})"
        if other.shape != self.shape:
            return f"has a matrix of size {other.shape}, not {self.shape}"
        if other.members != self.members:
            return "has another list of members"
        both_named = other.unknowns and self.unknowns
        if other.unknowns != self.unknowns and (both_named or self.members):
            return "has other unknowns, or another order of unknowns"
        return "standardises its columns differently" if other.basis != self.basis else ""


class Rest(_Control):
    """Of an agent that stands still. Added up over the group, these show if x is the solution."""

    x: list[float]
    residual: list[float]
    terms: list[float]
    """The size of what was summed for each entry of the residual."""
    reach: float
    """The largest row sum of |A|."""
    homogeneous: bool = False
    """Whether b is zero."""


class StatusReport(_Control):
    """One process's own word on itself, which others pass on."""

    name: _Text
    process: _Stamp
    serial: _Stamp
    interval: Annotated[float, Field(gt=0, lt=1e12)]
    """The seconds between its status reports."""
    generation: _Stamp = 0
    sends_to: list[_Text]
    listens_to: list[_Text]
    silent: list[_Text] = Field(default_factory=list)
    hears_without_notes: bool = False
    """A neighbour's release sends no control messages, so some status reports can't arrive."""
    trouble: _Text = ""
    """What keeps the whole group from the solution, as a sentence."""
    rest: Rest | None = None
    may_rest: bool = False
    """It knows of calls, and so its group may fall silent."""
    updates: _Stamp = 0
    forget_after: float | None = None
    caution: _Text = ""
    """What casts doubt on the group's answers without stopping them, as a sentence."""
    doubt: _Text = ""
    """The same, of its own data."""
    unlike: list[_Text] = Field(default_factory=list)
    """The neighbours that it hears, and can't work with for their share or their key."""
    answered: bool = False
    """Its host has had an answer, and so doesn't need the others to stay."""


class Call(_Control):
    """Asks the whole group to stay awake."""

    name: _Text
    process: _Stamp
    serial: _Stamp
    seconds: Annotated[float, Field(gt=0, lt=1e12)]


class StatusMessage(_Control):
    """To a neighbour: what its sender is, and the status reports and call that it passes on."""

    run: _Text
    kind: Kind
    statuses: list[StatusReport] = Field(validation_alias="cards", serialization_alias="cards")
    call: Call | None = None
    boot: _Stamp | None = None
    """Of the sender's messages, from one that has a model or a layout."""
    layout: list[tuple[_Text, Annotated[list[_Length], Field(max_length=2)]]] | None = None
    """Of a user's law: the name and shape of each field that it sends, or its models' names."""
    clock: _Stamp | None = None
    """With a layout: the sender's, in microseconds."""


class DataMessage(_Control):
    """To the monitor, from an agent whose data is no longer its share's."""

    run: _Text
    boot: _Stamp
    A: list[list[float]]
    b: list[float]
    updates: _Stamp = 0
