"""Plants one fault at a time in the proofs and the controller, and lists those that the quick tests miss.

mutmut leaves out properties, which hold much of a proof, and a new pytest for each fault would take a day.
Here a fork of one pytest gets the faulty function, and runs only the tests that reach its line.
"""

import argparse
import ast
import copy
import gc
import json
import multiprocessing
import os
import resource
import signal
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from multiprocessing.connection import wait
from pathlib import Path
from types import CodeType, FunctionType
from typing import NamedTuple

import pytest
from _pytest.runner import runtestprotocol

ROOT = Path(__file__).resolve().parent.parent
FOLDERS = ("proofs", "control")
MOST_BYTES = 6 * 2**30

OPERATORS = {
    ast.Lt: ast.GtE,
    ast.LtE: ast.Gt,
    ast.Gt: ast.LtE,
    ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.BitAnd: ast.BitOr,
    ast.BitOr: ast.BitAnd,
}
OPPOSITES = {
    "min": "max",
    "max": "min",
    "any": "all",
    "all": "any",
    "minimum": "maximum",
    "maximum": "minimum",
}


class Mutant(NamedTuple):
    """``name`` outlasts changes elsewhere in the file. ``code`` is the whole faulty function."""

    name: str
    path: str
    lines: range
    code: CodeType


def faults_of(node: ast.AST) -> Iterator[ast.AST]:
    """What a slip could have written in this node's place."""
    match node:
        case ast.BoolOp(op, values):
            for left_out in values:
                rest = [each for each in values if each is not left_out]
                yield ast.BoolOp(op, rest) if len(rest) > 1 else rest[0]
        case ast.BinOp(left, op, right) if type(op) in OPERATORS:
            yield left
            yield (
                right
                if isinstance(op, ast.BitAnd | ast.BitOr)
                else ast.BinOp(left, OPERATORS[type(op)](), right)
            )
        case ast.Compare(left, [op], right) if type(op) in OPERATORS:
            yield ast.Compare(left, [OPERATORS[type(op)]()], right)
        case ast.UnaryOp(ast.Not() | ast.Invert() | ast.USub(), operand):
            yield operand
        case ast.IfExp(_, body, otherwise):
            yield from (body, otherwise)
        case ast.If(test, body, otherwise) if not isinstance(test, ast.NamedExpr):
            yield from (ast.If(ast.Constant(truth), body, otherwise) for truth in (False, True))
        case ast.comprehension(target, items, [_, *_], is_async):
            yield ast.comprehension(target, items, [], is_async)
        case ast.For(target, items, body, otherwise):
            first = ast.parse(f"list({ast.unparse(items)})[:1]", mode="eval").body
            yield ast.For(target, first, body, otherwise)
        case ast.Constant(bool(truth)):
            yield ast.Constant(not truth)
        case ast.Name(name, ast.Load()) if name in OPPOSITES:
            yield ast.Name(OPPOSITES[name], ast.Load())
        case ast.Attribute(owner, name, ast.Load()) if name in OPPOSITES:
            yield ast.Attribute(owner, OPPOSITES[name], ast.Load())
        case (
            ast.Expr(ast.Call() | ast.Yield() | ast.YieldFrom())
            | ast.AugAssign()
            | ast.Break()
            | ast.Continue()
        ):
            yield ast.Pass()


def parts_of(node: ast.AST) -> Iterator[tuple[ast.AST, str, int | None]]:
    """The owner, field and place of each node below. Annotations and wording decide nothing."""
    for field, value in ast.iter_fields(node):
        if field in ("annotation", "returns", "decorator_list") or isinstance(value, ast.arguments):
            continue
        for place, part in enumerate(value) if isinstance(value, list) else [(None, value)]:
            if isinstance(part, ast.AST) and not isinstance(part, ast.JoinedStr | ast.Assert):
                yield node, field, place
                yield from parts_of(part)


def swap(owner: ast.AST, field: str, place: int | None, part: ast.AST | None = None) -> ast.AST:
    """Gives what is there, and puts the part in its place."""
    holder, key = (vars(owner), field) if place is None else (getattr(owner, field), place)
    old = holder[key]
    holder[key] = part or old
    return old


def code_of(code: CodeType, qualified_name: str) -> CodeType:
    for name in qualified_name.split("."):
        code = next(each for each in code.co_consts if isinstance(each, CodeType) and each.co_name == name)
    return code


def first_line(node: ast.AST) -> str:
    return ast.unparse(node).strip().splitlines()[0]


def mutants_of(path: Path) -> Iterator[Mutant]:
    module, seen = ast.parse(path.read_text()), Counter()
    scopes = [
        ("", module),
        *((f"{each.name}.", each) for each in module.body if isinstance(each, ast.ClassDef)),
    ]
    for prefix, scope in scopes:
        for function in (each for each in scope.body if isinstance(each, ast.FunctionDef)):
            for where in list(parts_of(function)):
                node = swap(*where)
                placed = getattr(node, "test", None) or getattr(node, "iter", node)
                for fault in faults_of(node):
                    fault = ast.fix_missing_locations(ast.copy_location(copy.deepcopy(fault), placed))
                    swap(*where, fault)
                    code = code_of(compile(module, str(path), "exec"), prefix + function.name)
                    swap(*where, node)
                    name = f"{path.parent.name}/{path.name} {code.co_qualname}: "
                    name += f"{first_line(node)}  ->  {first_line(fault)}"
                    seen[name] += 1
                    lines = range(placed.lineno, placed.end_lineno + 1)
                    yield Mutant(f"{name} ({seen[name]})", str(path), lines, code)


def passes(test: pytest.Item) -> bool:
    return not any(report.failed for report in runtestprotocol(test, log=False))


def forked(work, *arguments):
    """A pipe that will hold the result. It closes without one if the fork dies."""
    ours, theirs = multiprocessing.Pipe(duplex=False)
    if not (pid := os.fork()):
        try:
            theirs.send(work(*arguments))
        finally:
            os._exit(0)
    theirs.close()
    return ours, pid


class Trial:
    """A pytest plugin. ``results`` has, by each mutant's name, the test that caught it, or None."""

    def __init__(self, mutants: list[Mutant], results: dict[str, str | None], seconds: float, save) -> None:
        self.mutants, self.results, self.seconds, self.save = mutants, results, seconds, save

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        self.tests = {test.nodeid: test for test in session.items}
        for name in {each.path for each in self.mutants}:
            __import__(".".join(Path(name).relative_to(ROOT).with_suffix("").parts))
        self.functions = {
            (each.__code__.co_filename, each.__code__.co_qualname): each
            for each in gc.get_objects()
            if isinstance(each, FunctionType)
        }
        # In a fork too, so that no cache holds a result of the sound code.
        self.durations, self.reaching = forked(self.survey)[0].recv()
        waiting, running = [each for each in reversed(self.mutants) if not self.results.get(each.name)], {}
        while waiting or running:
            while waiting and len(running) < os.cpu_count():
                pipe, pid = forked(self.first_to_fail, mutant := waiting.pop())
                running[pipe] = mutant, pid
            for pipe in wait(running):
                mutant, pid = running.pop(pipe)
                try:
                    self.results[mutant.name] = pipe.recv()
                except EOFError:
                    self.results[mutant.name] = "it hangs or crashes"
                os.waitpid(pid, 0)
                self.save()
        return True

    def survey(self) -> tuple[dict[str, float], dict[tuple[str, int], set[str]]]:
        """Each test's seconds, and the tests that reach each line."""
        paths, durations, reaching = {each.path for each in self.mutants}, {}, defaultdict(set)

        def note_line(frame, event, _):
            reaching[frame.f_code.co_filename, frame.f_lineno].add(name)
            return note_line

        for name, test in self.tests.items():
            began = time.perf_counter()
            sys.settrace(lambda frame, *_: note_line if frame.f_code.co_filename in paths else None)
            is_sound = passes(test)
            sys.settrace(None)
            if is_sound:
                durations[name] = time.perf_counter() - began
            else:
                print(f"left out, since it fails without a fault: {name}", file=sys.stderr, flush=True)
        return durations, reaching

    def first_to_fail(self, mutant: Mutant) -> str | None:
        """Those go first that have caught the most near here, for their time."""
        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
        self.functions[mutant.path, mutant.code.co_qualname].__code__ = mutant.code
        merit, (path, function) = Counter(), mutant.name.split()[:2]
        for name, test in self.results.items():
            merit[test] += 1 + 20 * name.startswith(path) + 400 * name.startswith(f"{path} {function}")
        tests = (
            set().union(*(self.reaching[mutant.path, line] for line in mutant.lines)) & self.durations.keys()
        )
        give_up = time.perf_counter() + self.seconds
        for name in sorted(tests, key=lambda name: (self.durations[name] + 0.05) / (1 + merit[name])):
            signal.alarm(20 + round(5 * self.durations[name]))
            if not passes(self.tests[name]):
                return name
            if time.perf_counter() > give_up:
                break
        return None


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="a JSON file; what it has as caught is not tried again")
    parser.add_argument("--only", default="", help="the mutants whose names begin so, such as control/goal")
    parser.add_argument(
        "--seconds", type=float, default=20, help="of tests, after which a mutant has survived"
    )
    arguments = parser.parse_args()
    saved = arguments.results.resolve()
    results = json.loads(saved.read_text()) if saved.exists() else {}
    paths = sorted(path for folder in FOLDERS for path in (ROOT / "mmcfs_daemon" / folder).glob("*.py"))
    mutants = [each for path in paths for each in mutants_of(path) if each.name.startswith(arguments.only)]
    trial = Trial(
        mutants, results, arguments.seconds, lambda: saved.write_text(json.dumps(results, indent=0))
    )
    os.chdir(ROOT)
    tests = [f"tests/{folder}" for folder in FOLDERS]
    pytest.main([*tests, "-qq", "-n0", "-o", "tmp_path_retention_policy=none"], plugins=[trial])
    for mutant in mutants:
        if not results[mutant.name]:
            print(f"survived, at line {mutant.lines.start}: {mutant.name}")
    for folder in FOLDERS:
        caught = [bool(results[each.name]) for each in mutants if each.name.startswith(folder)]
        print(f"{folder}: the tests catch {sum(caught):,} of {len(caught):,} faults")
