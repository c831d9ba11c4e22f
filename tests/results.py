"""Looking into a method's Result."""

from dataclasses import dataclass

from eegfmri_app.core.result import Result


def values(result, contrast, stat):
    return next(m.values for m in result.maps if (m.contrast, m.stat) == (contrast, stat))


def frame(result, suffix):
    return next(table.frame for table in result.tables if table.suffix == suffix)


def found(result, contrast="eeg"):
    return values(result, contrast, "pfwe") <= 0.05


@dataclass
class InMemory:
    """A participant's result, as the group stage is given it."""

    subject: str
    result: Result

    label = property(lambda self: f"sub-{self.subject}")
    facts = property(lambda self: self.result.facts)

    def grid(self):
        return self.result.grid

    def array(self, name):
        return self.result.arrays[name]
