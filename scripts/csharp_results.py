"""Fails if a result in `tests/csharp` is not what Mono gives. With `--write`, it fills them in.

A case is one line, `(expression)` or `{ statements }`. The next line is `=> ` and its result.
It needs mcs, mono and Json.NET (on Debian: mono-devel and libnewtonsoft-json5.0-cil).
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

CASES = Path(__file__).parent.parent / "tests" / "csharp"
JSON_NET = Path("/usr/lib/cli/Newtonsoft.Json-5.0")
REFERENCES = [str(JSON_NET / "Newtonsoft.Json.dll"), "System.Web", "System.Xml.Linq"]
ARROW = "=> "
ERROR = re.compile(r"^Case(\d+)\.cs\(\d+,\d+\): error", re.MULTILINE)

USINGS = """
using System; using System.Collections.Generic; using System.Globalization; using System.IO;
using System.Linq; using System.Net; using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates; using System.Text;
using System.Text.RegularExpressions; using System.Web; using System.Xml; using System.Xml.Linq;
using Newtonsoft.Json; using Newtonsoft.Json.Linq; using Formatting = Newtonsoft.Json.Formatting;
"""

RUNNER = r"""
static class Runner {
    static readonly Dictionary<string, string> Keywords = new Dictionary<string, string> {
        {"Boolean", "bool"}, {"Char", "char"}, {"SByte", "sbyte"}, {"Byte", "byte"},
        {"Int16", "short"}, {"UInt16", "ushort"}, {"Int32", "int"}, {"UInt32", "uint"},
        {"Int64", "long"}, {"UInt64", "ulong"}, {"Single", "float"}, {"Double", "double"},
        {"Decimal", "decimal"}, {"String", "string"},
    };

    static string Escape(char unit) {
        int known = "\"\\\n\r\t".IndexOf(unit);
        if (known >= 0) return "\\" + "\"\\nrt"[known];
        return unit < ' ' || unit > '~' ? "\\u" + ((int)unit).ToString("x4") : unit.ToString();
    }

    static string Describe(object value) {
        if (value == null) return "null";
        string text = "\"" + string.Concat(value.ToString().Select(Escape)) + "\"";
        string name = value.GetType().Name;
        return Keywords.ContainsKey(name) ? text + " " + Keywords[name] : text;
    }

    static void Run(int number, Func<object, object> code) {
        string result;
        try { result = Describe(code(null)); }
        catch (Exception error) { result = "throws " + error.GetType().Name; }
        Console.WriteLine(number + " " + result);
    }

    static void Main() {
        CultureInfo.CurrentCulture = new CultureInfo("en-US");
        CALLS
    }
}
"""


def build(folder: Path, numbers: set[int]) -> set[int]:
    """Compiles these cases into one program, and returns those that the compiler refuses."""
    calls = "\n".join(f"Run({number}, Case{number}.Run);" for number in sorted(numbers))
    (folder / "Runner.cs").write_text(USINGS + RUNNER.replace("CALLS", calls))

    command = ["mcs", "-langversion:7", "-warn:0", "-codepage:utf8", "-out:cases.exe", "Runner.cs"]
    command += [f"-r:{reference}" for reference in REFERENCES]
    command += [f"Case{number}.cs" for number in numbers]
    compiler = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)

    refused = {int(number) for number in ERROR.findall(compiler.stderr)}
    if compiler.returncode and not refused:
        sys.exit(compiler.stdout + compiler.stderr)
    return refused


def results_of(cases: list[str]) -> dict[str, str]:
    results = dict.fromkeys(cases, "does not compile")

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Each case has a file, so that a syntax error cannot spill into the next.
        for number, case in enumerate(cases):
            body = case if case.startswith("{") else f"{{ return {case}; }}"
            method = f"public static object Run(object context) {body}"
            source = f"{USINGS}static class Case{number} {{ {method}\n}}"
            (folder / f"Case{number}.cs").write_text(source, encoding="utf-8")

        # The compiler stops after the first of its phases that finds errors.
        numbers = set(range(len(cases)))
        while refused := build(folder, numbers):
            numbers -= refused

        environment = {**os.environ, "TZ": "UTC", "MONO_PATH": str(JSON_NET)}
        command = ["mono", "cases.exe"]
        output = subprocess.check_output(command, cwd=folder, env=environment, text=True)

    for line in output.splitlines():
        position, result = line.split(" ", 1)
        results[cases[int(position)]] = result
    return results


def is_case(line: str) -> bool:
    return line.startswith(("(", "{"))


def with_results(lines: list[str], results: dict[str, str]) -> list[str]:
    filled = []
    for line in lines:
        if is_case(line):
            filled += [line, ARROW + results[line]]
        elif not line.startswith(ARROW):
            filled.append(line)
    return filled


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true")
    parser.add_argument("files", nargs="*", type=Path)
    arguments = parser.parse_args()

    paths: list[Path] = arguments.files or sorted(CASES.glob("*.txt"))
    files = {path: path.read_text(encoding="utf-8").splitlines() for path in paths}
    results = results_of([line for lines in files.values() for line in lines if is_case(line)])

    differences = []
    for path, lines in files.items():
        if arguments.write:
            path.write_text("\n".join(with_results(lines, results)) + "\n", encoding="utf-8")
            continue
        for case, stated in zip(lines, [*lines[1:], ""], strict=True):
            if is_case(case) and stated != ARROW + results[case]:
                differences.append(f"{path.name}: {case}\n  {stated}\n  Mono: {results[case]}")

    if differences:
        sys.exit("\n".join(differences))


if __name__ == "__main__":
    main()
