"""Plants one fault at a time in the proofs and the controller, and lists those that their quick tests miss.

mutmut leaves out properties, which hold much of a proof, and nearly every test runs every line of the
controller, so it would take days. Here one survey notes in which tests each fault would change a value.
A fork of that pytest then gets the faulty function, and runs only those tests.
"""

import argparse
import ast
import builtins
import copy
import gc
import importlib
import json
import multiprocessing
import os
import resource
import signal
import sys
import time
from collections import Counter
from collections.abc import Iterator
from multiprocessing.connection import wait
from pathlib import Path
from types import CodeType, FunctionType
from typing import NamedTuple

import pytest
from _pytest.runner import runtestprotocol
from hypothesis.internal.conjecture import engine

ROOT = Path(__file__).resolve().parent.parent
FOLDERS = ("proofs", "control")
CORES = os.cpu_count()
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
OPPOSITES = {"min": "max", "any": "all", "minimum": "maximum"}
OPPOSITES |= {second: first for first, second in OPPOSITES.items()}


class Place(NamedTuple):
    """Where a node stands in its owner. ``index`` is None unless the field is a list."""

    owner: ast.AST
    field: str
    index: int | None

    @property
    def node(self) -> ast.AST:
        value = getattr(self.owner, self.field)
        return value if self.index is None else value[self.index]

    def put(self, node: ast.AST) -> None:
        node = ast.fix_missing_locations(ast.copy_location(node, self.node))
        if self.index is None:
            setattr(self.owner, self.field, node)
        else:
            getattr(self.owner, self.field)[self.index] = node


class Mutant(NamedTuple):
    """``name`` outlasts changes elsewhere in the file. ``code`` is the whole faulty function."""

    name: str
    line: int
    code: CodeType


def expression(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


def faults_at(place: Place) -> Iterator[ast.AST]:
    """What a slip could have written there."""
    match place:
        case Place(ast.If(test), "test") if not isinstance(test, ast.NamedExpr):
            yield from map(ast.Constant, (False, True))
        case Place(_, "ifs") if not isinstance(place.node, ast.NamedExpr):
            yield ast.Constant(True)
        case Place(ast.For(_, items), "iter"):
            yield expression(f"list({ast.unparse(items)})[:1]")
    match place.node:
        case ast.BoolOp(op, values):
            for left_out in values:
                rest = [each for each in values if each is not left_out]
                yield ast.BoolOp(op, rest) if len(rest) > 1 else rest[0]
        case ast.BinOp(left, op, right) if type(op) in OPERATORS:
            yield left
            is_of_sets = isinstance(op, ast.BitAnd | ast.BitOr)
            yield right if is_of_sets else ast.BinOp(left, OPERATORS[type(op)](), right)
        case ast.Compare(left, [op], right) if type(op) in OPERATORS:
            yield ast.Compare(left, [OPERATORS[type(op)]()], right)
        case ast.UnaryOp(ast.Not() | ast.Invert() | ast.USub(), operand):
            yield operand
        case ast.IfExp(_, body, otherwise):
            yield from (body, otherwise)
        case ast.Constant(bool(truth)):
            yield ast.Constant(not truth)
        case ast.Name(name, ast.Load()) if name in OPPOSITES:
            yield ast.Name(OPPOSITES[name], ast.Load())
        case ast.Attribute(owner, name, ast.Load()) if name in OPPOSITES:
            yield ast.Attribute(owner, OPPOSITES[name], ast.Load())
        case ast.Expr(ast.Call() | ast.Yield() | ast.YieldFrom()):
            yield ast.Pass()
        case ast.AugAssign() | ast.Break() | ast.Continue():
            yield ast.Pass()


def places_in(node: ast.AST) -> Iterator[Place]:
    """Annotations and wording decide nothing."""
    for field, value in ast.iter_fields(node):
        if field in ("annotation", "returns", "decorator_list") or isinstance(value, ast.arguments):
            continue
        for index, part in enumerate(value) if isinstance(value, list) else [(None, value)]:
            if isinstance(part, ast.AST) and not isinstance(part, ast.JoinedStr | ast.Assert):
                yield Place(node, field, index)
                yield from places_in(part)


def functions_in(path: Path) -> Iterator[tuple[str, ast.FunctionDef]]:
    for node in ast.parse(path.read_text()).body:
        prefix, members = (f"{node.name}.", node.body) if isinstance(node, ast.ClassDef) else ("", [node])
        yield from ((prefix + each.name, each) for each in members if isinstance(each, ast.FunctionDef))


def compiled(function: ast.FunctionDef, name: str, path: Path) -> CodeType:
    module = compile(ast.Module([function], []), str(path), "exec")
    (code,) = (each for each in module.co_consts if getattr(each, "co_name", None) == function.name)
    return code.replace(co_qualname=name)


def probe_at(place: Place, name: str, fault: ast.AST) -> ast.AST:
    """Code that does what stands there, and tells ``Survey.probe`` what the fault would give."""
    if isinstance(place.node, ast.stmt):
        return ast.If(expression(f"probe({name!r}, True, lambda: False, True)"), [place.node], [])
    call = expression(f"probe({name!r}, ..., lambda: ..., {place.field in ('test', 'ifs')})")
    call.args[1], call.args[2].body = place.node, fault
    return call


def mutants_in(path: Path) -> Iterator[tuple[list[Mutant], CodeType]]:
    """Those of each function, with its code that has a probe for each."""
    for function_name, function in functions_in(path):
        mutants, probes, seen = [], [], Counter()
        for place in list(places_in(function)):
            sound = place.node
            for fault in map(copy.deepcopy, list(faults_at(place))):
                name = f"{path.parent.name}/{path.name} {function_name}: "
                name += f"{ast.unparse(sound)}  ->  {ast.unparse(fault)}"
                seen[name] += 1
                name += f" ({seen[name]})"
                place.put(fault)
                mutants.append(Mutant(name, sound.lineno, compiled(function, function_name, path)))
                place.put(sound)
                probes.append((place, name, fault))
        for place, name, fault in probes:
            place.put(probe_at(place, name, fault))
        yield mutants, compiled(function, function_name, path)


def install(codes: list[CodeType], functions: dict[tuple[str, str], FunctionType]) -> None:
    for code in codes:
        functions[code.co_filename, code.co_qualname].__code__ = code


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


class Survey:
    """Finds the tests that could catch each mutant: those in which it changes a value at all."""

    def __init__(self, mutants: list[Mutant]) -> None:
        self.names, self.unchanged = {each.name for each in mutants}, set()

    def probe(self, name: str, value, faulty, is_condition: bool):
        if name in self.unchanged:
            unchanged, self.unchanged = self.unchanged, set()  # No probe looks at what a fault calls.
            try:
                differs = bool(value) != bool(faulty()) if is_condition else bool(value != faulty())
            except Exception:
                differs = True
            if differs:
                unchanged.remove(name)
            self.unchanged = unchanged
        return value

    def of(self, test: pytest.Item) -> tuple[float, set[str]]:
        """Its seconds, and the mutants that it could catch."""
        self.unchanged, began = set(self.names), time.perf_counter()
        is_sound = passes(test)
        changed, self.unchanged = self.names - self.unchanged, set()
        # Trying a fault can have a side effect, so a test that fails gets a turn without that.
        if not (is_sound or passes(test)):
            print(f"left out, since it fails without a fault: {test.nodeid}", file=sys.stderr, flush=True)
            changed = set()
        return time.perf_counter() - began, changed


class Trial:
    """A pytest plugin. The results have, by each mutant's name, the test that caught it, or None."""

    def __init__(self, paths: list[Path], only: tuple[str, ...], seconds: float, saved: Path) -> None:
        self.paths, self.seconds, self.saved = paths, seconds, saved
        self.results = json.loads(saved.read_text()) if saved.exists() else {}
        by_function = [each for path in paths for each in mutants_in(path)]
        self.mutants = [each for mutants, _ in by_function for each in mutants if each.name.startswith(only)]
        self.open = [each for each in self.mutants if not self.results.get(each.name)]
        self.probing = [code for mutants, code in by_function if set(mutants).intersection(self.open)]

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        self.tests = {test.nodeid: test for test in session.items}
        for path in self.paths:
            importlib.import_module(f"mmcfs_daemon.{path.parent.name}.{path.stem}")
        self.functions = {
            (each.__code__.co_filename, each.__code__.co_qualname): each
            for each in gc.get_objects()
            if isinstance(each, FunctionType)
        }
        gc.freeze()
        # In forks too, so that no cache holds a result of the sound code.
        surveys = [forked(self.survey, session.items[core::CORES])[0] for core in range(CORES)]
        self.surveyed = {test: found for pipe in surveys for test, found in pipe.recv().items()}
        waiting, running = self.open[::-1], {}
        while waiting or running:
            while waiting and len(running) < CORES:
                pipe, pid = forked(self.first_to_fail, mutant := waiting.pop())
                running[pipe] = mutant, pid
            for pipe in wait(running):
                mutant, pid = running.pop(pipe)
                try:
                    self.results[mutant.name] = pipe.recv()
                except EOFError:
                    self.results[mutant.name] = "it hangs or crashes"
                os.waitpid(pid, 0)
                self.saved.write_text(json.dumps(self.results, indent=0))
        return True

    def survey(self, tests: list[pytest.Item]) -> dict[str, tuple[float, set[str]]]:
        builtins.probe = (survey := Survey(self.open)).probe
        install(self.probing, self.functions)
        return {test.nodeid: survey.of(test) for test in tests}

    def first_to_fail(self, mutant: Mutant) -> str | None:
        """Those go first that have caught the most near here, for their time."""
        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
        install([mutant.code], self.functions)
        merit, (path, function) = Counter(), mutant.name.split()[:2]
        for name, test in self.results.items():
            merit[test] += 1 + 20 * name.startswith(path) + 400 * name.startswith(f"{path} {function}")
        seconds = {test: took for test, (took, changed) in self.surveyed.items() if mutant.name in changed}
        give_up = time.perf_counter() + self.seconds
        for test in sorted(seconds, key=lambda test: (seconds[test] + 0.05) / (1 + merit[test])):
            signal.alarm(10 + round(3 * seconds[test]))
            if not passes(self.tests[test]):
                return test
            if time.perf_counter() > give_up:
                break
        return None


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="a JSON file; what it has as caught is not tried again")
    parser.add_argument(
        "--only", nargs="+", default=[""], help="the mutants whose names begin so, such as control/goal"
    )
    parser.add_argument("--seconds", type=float, default=20, help="of tests, after which a mutant survives")
    parser.add_argument("--tests", nargs="+", default=[f"tests/{each}" for each in FOLDERS], metavar="PATH")
    arguments = parser.parse_args()
    paths = sorted(path for folder in FOLDERS for path in (ROOT / "mmcfs_daemon" / folder).glob("[a-z]*.py"))
    trial = Trial(paths, tuple(arguments.only), arguments.seconds, arguments.results.resolve())
    os.chdir(ROOT)
    engine.MAX_SHRINKING_SECONDS = 0
    options = ["-qq", "-n0", "--tb=no", "-o", "tmp_path_retention_policy=none"]
    pytest.main([*arguments.tests, *options], plugins=[trial])
    for mutant in trial.mutants:
        if not trial.results[mutant.name]:
            print(f"survived, at line {mutant.line}: {mutant.name}")
    for folder in FOLDERS:
        caught = [bool(trial.results[each.name]) for each in trial.mutants if each.name.startswith(folder)]
        print(f"{folder}: the tests catch {sum(caught):,} of {len(caught):,} faults")
