"""The errors that Beatfold raises on purpose."""


class BeatfoldError(Exception):
    """Something that the user can put right. The message is one plain line that names the cause."""


class InvalidRecordingError(BeatfoldError, ValueError):
    """A channel or recording was built from values that make no sense."""


class FormatError(BeatfoldError):
    """A file or upload is cut, corrupt or ambiguous."""


class UnknownFormatError(FormatError):
    """A file or upload is in no format, or no version of one, that this release reads."""


class LimitError(BeatfoldError):
    """Input is past a stated limit."""


class SettingsError(BeatfoldError, ValueError):
    """A setting, flag or argument has a value that cannot be used."""


class ModelError(BeatfoldError):
    """A model file is damaged, or of another kind than the one asked for."""
