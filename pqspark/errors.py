"""One exception for each thing that a caller can act on."""


class PqsparkError(Exception):
    """A problem whose message names the cause and the remedy."""


class SettingsError(PqsparkError):
    """An option, a setting or the list of meters is wrong."""


class InputError(PqsparkError):
    """Recordings are missing or cannot be read."""


class StorageError(PqsparkError):
    """A store failed to give a file's bytes. The file may be sound, so another try may succeed."""


class DeliveryError(PqsparkError):
    """A notice was not delivered. The next run tries again."""


class SetupError(PqsparkError):
    """Java, Spark or Delta's jars are not available."""


class WarehouseError(PqsparkError):
    """The warehouse cannot be opened, queried or written."""


def first_line(error: BaseException) -> str:
    """The gist of another library's error, fit to stand inside one of our sentences."""
    lines = str(error).strip().splitlines()
    return lines[0].rstrip(". ") if lines else type(error).__name__
