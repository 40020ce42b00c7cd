"""The table in docs/reference/warnings.md lists exactly the warning codes that the source can give.

Every warning is a `Notice`, so the scan starts at each `Notice(...)` and follows its code back to string literals:
through variables, loops over tables, generators, and helpers that take the code as a parameter. A code that it cannot
follow is a failure, so a new way of making codes cannot go unnoticed.
"""

import ast
import re
from pathlib import Path

import pytest

import qnet
from qnet.common import priorities
from qnet.results import Cause

TABLE = Path(__file__).parents[1] / "docs/reference/warnings.md"
ROW = re.compile(r"^\| `([^`]+)` \|(.*)\|$", re.MULTILINE)
FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)


class UntracedError(AssertionError):
    def __init__(self, node):
        super().__init__(
            f"{node.file}:{node.lineno}: cannot tell which warning codes `{ast.unparse(node)}` stands for. "
            "Write the code as a string literal, or teach this scan the new form."
        )


def name_of(node):
    """`warn` for both `warn` and `self.selection.warn`."""
    return getattr(node, "id", None) or getattr(node, "attr", None)


def scopes(node):
    """The functions around a node from the inside out, then its module."""
    while node := node.parent:
        if isinstance(node, (*FUNCTIONS, ast.Module)):
            yield node


def own_nodes(scope):
    return [node for node in ast.walk(scope) if next(scopes(node), None) is scope]


def is_loop_around(node, inner):
    whole = node.parent if isinstance(node, ast.comprehension) else node
    return isinstance(node, (ast.For, ast.comprehension)) and inner in ast.walk(whole)


def assignments(nodes):
    """Each (target, value), with `a, b = x, y` taken apart."""
    for node in nodes:
        if isinstance(node, (ast.Assign, ast.AnnAssign, ast.AugAssign, ast.NamedExpr)) and node.value:
            for target in getattr(node, "targets", None) or [node.target]:
                if isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple):
                    yield from zip(target.elts, node.value.elts, strict=False)
                else:
                    yield target, node.value


class Scan:
    def __init__(self, sources):
        self.nodes = []
        for file, text in sources.items():
            tree = ast.parse(text)
            tree.parent = None
            for node in ast.walk(tree):
                node.file = file
                self.nodes.append(node)
                for child in ast.iter_child_nodes(node):
                    child.parent = node
        self.calls = [node for node in self.nodes if isinstance(node, ast.Call)]
        self.followed = set()

    def codes(self):
        found = self.passed_to("Notice", "code", 0)
        for call in self.calls:
            if name_of(call.func) == "replace":
                found.update(*(self.values(given.value) for given in call.keywords if given.arg == "code"))
        return found

    def is_new(self, *question):
        """Each question is answered once, which also ends any circle of helpers."""
        new = question not in self.followed
        self.followed.add(question)
        return new

    def calls_of(self, function):
        """Calls by that name anywhere, and by another name in the file that gives it one."""
        aliases = {(new.file, name_of(new)) for new, old in assignments(self.nodes) if name_of(old) == function}
        aliases |= {(new.file, new.asname) for new in self.nodes if isinstance(new, ast.alias) and new.name == function}
        for call in self.calls:
            if (name := name_of(call.func)) and (name == function or (call.file, name) in aliases):
                yield call

    def passed_to(self, function, parameter, position):
        found = set()
        for call in self.calls_of(function) if self.is_new(function, parameter) else ():
            given = [keyword.value for keyword in call.keywords if keyword.arg in (parameter, None)]
            found.update(*map(self.values, given or call.args[position : position + 1]))
        return found

    def values(self, node):
        """The codes that an expression may be."""
        match node:
            case ast.Constant(value=str(code)):
                return {code}
            case ast.Attribute(attr="code"):  # passes on the code of another Notice
                return set()
            case ast.IfExp():
                return self.values(node.body) | self.values(node.orelse)
            case ast.Name():
                return self.variable(node, self.values)
        raise UntracedError(node)

    def members(self, node):
        """The codes in a collection: its items, the first item of each of its rows, or its keys."""
        match node:
            case ast.Tuple(elts=items) | ast.List(elts=items) | ast.Set(elts=items):
                return set().union(*map(self.first, items))
            case ast.Dict(keys=keys) if all(keys):
                return set().union(*map(self.values, keys))
            case ast.IfExp():
                return self.members(node.body) | self.members(node.orelse)
            case ast.Name():
                return self.variable(node, self.members)
            case ast.Call(func=ast.Attribute(attr="items", value=table)):
                return self.members(table)
            case ast.Call(func=ast.Name(id="defaultdict"), args=[_], keywords=[]):
                return set()
            case ast.Call(func=function):
                generators = [f for f in self.nodes if isinstance(f, ast.FunctionDef) and f.name == name_of(function)]
                given = [
                    item for f in generators for item in own_nodes(f) if isinstance(item, (ast.Yield, ast.YieldFrom))
                ]
                if given:
                    read = {ast.Yield: self.first, ast.YieldFrom: self.members}
                    return set().union(*(read[type(item)](item.value) for item in given))
        raise UntracedError(node)

    def first(self, row):
        return self.values(row.elts[0] if isinstance(row, ast.Tuple) else row)

    def variable(self, name, read):
        """The codes of everything that a name is bound to, in the nearest scope that binds it."""
        for scope in scopes(name):
            nodes = own_nodes(scope)
            if found := list(self.bindings(name, scope, nodes, read)):
                if read == self.members:
                    found += self.additions(name, scope)
                return set().union(*found)
        raise UntracedError(name)

    def bindings(self, name, scope, nodes, read):
        for target, value in assignments(nodes):
            if isinstance(target, ast.Name) and target.id == name.id:
                yield read(value) if self.is_new(value, read) else set()
            elif isinstance(target, ast.Tuple) and name.id in map(name_of, target.elts):
                raise UntracedError(name)
        for loop in (node for node in nodes if is_loop_around(node, name)):
            names = [name_of(item) for item in getattr(loop.target, "elts", [loop.target])]
            if name.id in names:
                if names[0] != name.id or read != self.values:
                    raise UntracedError(name)
                yield self.members(loop.iter)
        if isinstance(scope, FUNCTIONS):
            parameters = [arg.arg for arg in ast.walk(scope.args) if isinstance(arg, ast.arg) and arg.arg != "self"]
            if name.id in parameters:
                if isinstance(scope, ast.Lambda) or read != self.values:
                    raise UntracedError(name)
                yield self.passed_to(scope.name, name.id, parameters.index(name.id))
                ordinary = zip(reversed(scope.args.args), reversed(scope.args.defaults), strict=False)
                for arg, default in (*ordinary, *zip(scope.args.kwonlyargs, scope.args.kw_defaults, strict=True)):
                    if arg.arg == name.id and default:
                        yield self.values(default)

    def additions(self, name, scope):
        """What is put into a collection after it is made. It may be filled by helpers, so its whole file counts."""
        made = [value for target, value in assignments(own_nodes(scope)) if name_of(target) == name.id]
        grows_when_read = any("defaultdict" in ast.unparse(value) for value in made)
        for node in self.nodes:
            if node.file != scope.file or not self.is_new(node, name.id, "added"):
                continue
            match node:
                case ast.Subscript(value=ast.Name(id=name.id), slice=key, ctx=use) if grows_when_read or isinstance(
                    use, ast.Store
                ):
                    yield self.values(key)
                case ast.Call(func=ast.Attribute(value=ast.Name(id=name.id), attr=method), args=[given, *_]):
                    if method in ("append", "add", "setdefault"):
                        yield self.first(given)
                    elif method in ("extend", "update"):
                        yield self.members(given)


def python_files(folder):
    """`rglob` would pass over qnet/fitting and qnet/cli, which are links in a checkout."""
    for path in sorted(folder.iterdir()):
        if path.is_dir():
            yield from python_files(path)
        elif path.suffix == ".py":
            yield path


@pytest.fixture(scope="module")
def in_source():
    files = python_files(Path(qnet.__file__).parent)
    return Scan({str(path): path.read_text(encoding="utf-8") for path in files}).codes() | {
        cause.code for cause in Cause
    }


@pytest.fixture(scope="module")
def rows():
    return ROW.findall(TABLE.read_text(encoding="utf-8"))


def test_every_code_in_the_source_is_in_the_table(in_source, rows):
    assert sorted(in_source - {code for code, _ in rows}) == [], f"add these to {TABLE.name}"


def test_every_code_in_the_table_is_in_the_source(in_source, rows):
    assert sorted({code for code, _ in rows} - in_source) == [], f"remove these from {TABLE.name}"


def test_every_code_that_is_ranked_exists(in_source):
    assert {*priorities._GRAVE, *priorities._SLIGHT} - in_source == set()


def test_the_table_is_sorted_and_gives_each_code_a_meaning_and_a_remedy(rows):
    codes = [code for code, _ in rows]
    assert codes == sorted(set(codes))
    assert [code for code, rest in rows if [bool(cell.strip()) for cell in rest.split("|")] != [True, True]] == []


@pytest.mark.parametrize(
    "source",
    [
        "Notice('a', text); errors.Notice(message=text, code='b'); Notice(other.code, text)",
        "Notice('a' if late else 'b', text)",
        "from errors import Notice as Note\nNote('a', text); replace(notice, code='b')",
        "CODE = 'a'\ndef f():\n    code = 'b'\n    return Notice(CODE, text), Notice(code, text)",
        "def warn(self, text, code='a'):\n    return Notice(code, text)\nreader.warn(text, 'b')",
        "def warn(code):\n    Notice(code, text)\ndef outer(why):\n    warn(why)\nsay = warn\nsay('a'); outer('b')",
        "texts = {'a': text}\ntexts['b'] = text\n[Notice(code, text) for code, text in texts.items()]",
        "rows = [('a', 'not-a-code')]\nrows.append(('b', text))\nfor code, text in rows:\n    Notice(code, text)",
        "def doubts():\n    yield 'a', text\n    yield from [('b', text)]\n[Notice(c, t) for c, t in doubts()]",
    ],
)
def test_the_scan_follows_each_way_of_making_a_code(source):
    assert Scan({"example.py": source}).codes() == {"a", "b"}


@pytest.mark.parametrize(
    "source",
    [
        "Notice(f'no-{thing}', text)",
        "Notice(choose(), text)",
        "Notice(*pair)",
        "Notice(**fields)",
        "from elsewhere import CODE\nNotice(CODE, text)",
        "for text, code in [(text, 'a')]:\n    Notice(code, text)",
    ],
)
def test_the_scan_fails_on_a_code_that_it_cannot_follow(source):
    with pytest.raises(UntracedError, match="example.py"):
        Scan({"example.py": source}).codes()
