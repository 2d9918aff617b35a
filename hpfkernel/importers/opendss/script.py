"""Handing a script to the engine line by line, without what writes, shows or starts anything.

The engine's own parser splits each line. Files that a line names are found as Windows would find
them and copied to the scratch folder, so the engine never learns where the user's files are.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpfkernel.files import Fault, InputError
from hpfkernel.files.yaml_tree import read_text
from hpfkernel.importers.draft import Draft

MAX_DEPTH = 32
MAX_LINES = 5_000_000

Words = list[tuple[str, str]]  # a name, or "", and its value

_DEFINING = {"new", "edit", "more", "m", "~", "batchedit", "var"}
# Every other command only reports, writes files, or starts something.
_OBEYED = {
    *("select", "enable", "disable", "open", "close", "clear", "clearall", "reset", "init"),
    *("calcvoltagebases", "setkvbase", "buildy", "makebuslist", "reprocessbuses", "setbusxy"),
    *("allocateloads", "makeposseq", "reduce", "remove", "reconductor", "setloadandgenkv"),
    *("interpolate", "rotate"),
}
_COORDINATES = {"buscoords", "latlongcoords"}
_OUTPUT_OPTIONS = {
    *("editor", "tracecontrol", "demandinterval", "diverbose", "casename", "log", "recorder"),
    *("overloadreport", "voltexceptionreport", "showexport", "querylog", "registryupdate"),
    *("dssvisualizationtool", "showreports", "parallel", "activeactor", "cpu", "harmonics"),
}
_TIME_MODES = {"y": "yearly", "ye": "yearly", "da": "daily", "du": "duty"}
_FILE_KEYS = ("csvfile", "sngfile", "dblfile", "pqcsvfile")
_CODE_KEYS = ("usermodel", "shaftmodel", "dynadll")
_PLAIN_START = re.compile(r"(?i)(new|edit|more|~)[ \t]+[^\s=]")
_MAY_NAME_FILE = re.compile(r"(?i)file|csv|sng|dbl|pqc|userm|shaft|dynad|\.(dll|so|dylib)")
_AT = "\x01"  # the parser, called by itself, crashes on a variable's @


class Script:
    def __init__(self, dss: Any, scratch: Path, draft: Draft) -> None:
        self.dss, self.scratch, self.draft = dss, scratch, draft
        executive = dss.Executive
        self.commands = [executive.Command(n + 1).lower() for n in range(executive.NumCommands())]
        self.options = [executive.Option(n + 1).lower() for n in range(executive.NumOptions())]
        self.folder = Path()
        self.snapshot = True
        self.time_mode = ""  # the last that it sets of yearly, daily and duty
        self.copies: dict[Path, str] = {}
        self.line_count = 0

    def run(self, path: Path, callers: tuple[Path, ...] = ()) -> None:
        self.folder, in_comment, files = path.parent, False, (*callers, path.resolve())
        for number, text in enumerate(re.split(r"\r\n|\r|\n", read_text(path, strays=True)), 1):
            line = text.strip(" \t\x1a")
            if in_comment := in_comment or text.startswith("/*"):
                in_comment = "*/" not in line
                continue
            try:
                self._obey(line, files)
            except InputError as error:
                if error.faults[0].file:
                    raise
                raise InputError(Fault(error.faults[0].message, "", str(path), number)) from None

    def _obey(self, line: str, files: tuple[Path, ...]) -> None:
        self.line_count += 1
        if self.line_count > MAX_LINES:
            raise InputError(f"the script has more than {MAX_LINES:,} lines")
        if _PLAIN_START.match(line) and not _MAY_NAME_FILE.search(line):
            self._send(line)  # most lines, which it would take far longer to split
            return
        if not (words := self._split(line)):
            return
        if words[0][0]:  # as in Load.pump.kW=3
            self._send(self._with_copies(line, words))
            return
        if not (command := _completed(words[0][1], self.commands)):
            raise InputError(f"OpenDSS has no command {words[0][1]!r:.60}")
        arguments = words[1:]
        whole = command + line.partition(words[0][1])[2].lstrip("\"')]}")
        if command in _DEFINING:
            self._send(self._with_copies(whole, arguments))
        elif command in _OBEYED:
            self._send(whole)
        elif command in {"set", "solve"}:
            self._set(arguments)
            if command == "solve":
                self._solve()
        elif command in {"redirect", "compile", "cd", *_COORDINATES} and arguments:
            self._follow(command, arguments[0][1], files)
        else:
            self.draft.assume("Commands that were not run", command)

    def _follow(self, command: str, name: str, files: tuple[Path, ...]) -> None:
        if command == "cd":
            self._change_folder(name)
        elif command in _COORDINATES:
            if self._find(name):
                self._send(f"{command} {self._copy(name)}")
            else:
                self.draft.warn("A file of coordinates was not found", name)
        else:
            path, folder = self._find(name) or self._existing(f"{name}.dss", name), self.folder
            if path.resolve() in files or len(files) >= MAX_DEPTH:
                raise InputError(f"files redirect in a circle, or more than {MAX_DEPTH} deep")
            self.run(path, files)
            self.folder = folder if command == "redirect" else path.parent

    def _set(self, options: Words) -> None:
        place = -1
        for name, value in options:
            if name and not _completed(name, self.options):
                raise InputError(f"OpenDSS has no option {name!r:.60}")
            place = self.options.index(_completed(name, self.options)) if name else place + 1
            option = self.options[place % len(self.options)]
            if option == "datapath":
                self._change_folder(value)
            elif option == "mode":
                self.snapshot = value.lower().startswith("s")
                self.time_mode = _TIME_MODES.get(value.lower()[:2], self.time_mode)
            elif option not in _OUTPUT_OPTIONS:
                self._send(self._with_copies(f"set {option}={_quoted(value)}", [(option, value)]))

    def _solve(self) -> None:
        """Snapshots run, since they move taps and switch capacitors."""
        if not self.snapshot:
            self.draft.assume("Solutions in other modes than snapshot were not run")
            return
        try:
            self._send("solve")
        except InputError as error:
            if "control iterations" not in str(error).lower():
                raise

    def _send(self, line: str) -> None:
        try:
            self.dss.Text.Command(line)
        except self.dss.DSSException as error:
            raise InputError(engine_message(error)) from None

    def _split(self, line: str) -> Words:
        parser, words = self.dss.Parser, []
        parser.CmdString(line.replace("@", _AT))
        while any(word := (parser.NextParam(), parser.StrValue())):
            words.append((word[0].replace(_AT, "@"), word[1].replace(_AT, "@")))
        return words

    def _with_copies(self, line: str, words: Words) -> str:
        """The line with a copy in place of each file that it names."""
        for place, (name, value) in enumerate(words):
            key = name.lower().rpartition(".")[2]
            if (key or place) and _names_code(key, value.lower()):
                raise InputError(f"{value!r:.80} is a user-written model, which is never loaded")
            if "=" in value and (inner := self._split(value)):
                key, value = inner[0][0].lower(), inner[0][1]
            is_file = key == "file" or (len(key) > 2 and _completed(key, _FILE_KEYS))
            if is_file and value:
                pattern = rf"(?i)({re.escape(key)}\s*=\s*[\"'(\[{{]?\s*){re.escape(value)}"
                line = re.sub(pattern, rf"\g<1>{self._copy(value, key)}", line, count=1)
        return line

    def _copy(self, name: str, key: str = "") -> str:
        path = self._existing(name, name)
        if path not in self.copies:
            self.copies[path] = f"input{len(self.copies)}.dat"
            binary = key.startswith(("sng", "dbl"))
            content = path.read_bytes() if binary else read_text(path, strays=True).encode()
            (self.scratch / self.copies[path]).write_bytes(content)
        return self.copies[path]

    def _change_folder(self, name: str) -> None:
        if folder := _located(self.folder, self._expanded(name), want_folder=True):
            self.folder = folder

    def _existing(self, name: str, shown: str) -> Path:
        if path := self._find(name):
            return path
        raise InputError(f"there is no file {shown!r:.200} in {self.folder}")

    def _find(self, name: str) -> Path | None:
        """A path from another machine stands for its longest ending that exists here."""
        name = self._expanded(name).replace("\\", "/")
        if found := _located(self.folder, name):
            return found
        if not re.match(r"/|[A-Za-z]:", name):
            return None
        parts = name.split("/")
        for first in range(1, len(parts)):
            if parts[first] and (found := _located(self.folder, "/".join(parts[first:]))):
                self.draft.warn("Not found, and read from the script's folder instead", name)
                return found
        return None

    def _expanded(self, name: str) -> str:
        if not (variable := re.match(r"@[^.^]+", name)):
            return name
        self._send(f"var {variable[0]}")
        return self.dss.Text.Result().strip("{}") + name[variable.end() :]


def engine_message(error: Exception) -> str:
    return f"OpenDSS says: {' '.join(str(error.args[-1]).split())}"


def _quoted(value: str) -> str:
    """Only where it must be: the engine fails on `Set BaseFrequency="50"`."""
    if re.fullmatch(r"[\w.+-]+", value):
        return value
    return f"({value})" if '"' in value else f'"{value}"'


def _names_code(key: str, value: str) -> bool:
    """A short or absent key could be another, so then the value must look like a library."""
    if value in {"", "none"} or not _completed(key, _CODE_KEYS):
        return False
    return len(key) > 4 or value.endswith((".dll", ".so", ".dylib"))


def _completed(word: str, known: Sequence[str]) -> str:
    """OpenDSS takes the first name that starts with an abbreviation."""
    word = word.lower()
    return word if word in known else next((name for name in known if name.startswith(word)), "")


def _located(folder: Path, name: str, want_folder: bool = False) -> Path | None:
    """The path, in whatever letter case it exists."""
    path = folder
    try:
        for part in Path(name.replace("\\", "/")).parts:
            if not (path / part).exists():
                alike = sorted(e.name for e in path.iterdir() if e.name.lower() == part.lower())
                if len(alike) > 1:
                    raise InputError(f"{name!r:.200} could be {' or '.join(alike)}")
                part = alike[0] if alike else part
            path = path / part
        return path if (path.is_dir() if want_folder else path.is_file()) else None
    except OSError:
        return None
