"""Views for the usual questions. Each is a file here, which names its tables in braces."""

import re
from dataclasses import dataclass
from importlib.resources import files


@dataclass(frozen=True)
class View:
    text: str

    @property
    def comment(self) -> str:
        return self.text.splitlines()[0].removeprefix("-- ")

    @property
    def tables(self) -> set[str]:
        return set(re.findall(r"{(\w+)}", self.text))

    def query(self, prefix: str = "") -> str:
        return self.text.format_map({name: prefix + name for name in self.tables})


VIEWS = {
    file.name.removesuffix(".sql"): View(file.read_text("utf-8"))
    for file in sorted(files(__name__).iterdir(), key=lambda each: each.name)
    if file.name.endswith(".sql")
}
