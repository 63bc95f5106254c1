"""Makes mistakes in a protocol mechanically. Each mutant is a copy of its package with one edit."""

import ast
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import splitbrain

_PROTOCOLS = Path(splitbrain.__file__).parent / "protocols"
_CLASSES = {"vr": "Vr", "twophase": "TwoPhase"}
_NO_PROTOCOL = ("bugs.py", "invariants.py", "system.py", "messages.py")
_ONLY_TELLS = (
    "note",
    "log",
    "always",
    "agree",
    "sometimes",
    "applied",
    "forced",
    "established",
    "voted",
)
_SWAPS = {
    ast.Lt: ast.LtE,
    ast.LtE: ast.Lt,
    ast.Gt: ast.GtE,
    ast.GtE: ast.Gt,
    ast.Eq: ast.GtE,
    ast.NotEq: ast.Lt,
}


class Mutant(NamedTuple):
    system: str
    file: str
    line: int
    before: str
    after: str
    # The place of the edited node in `ast.walk`.
    place: int

    @property
    def digest(self) -> str:
        """It picks the mutant's half and its turn, and outlasts edits elsewhere."""
        return hashlib.sha256(f"{self.file} {self.before} {self.after}".encode()).hexdigest()

    @property
    def half(self) -> str:
        return ("tuning", "published")[int(self.digest[-1], 16) % 2]

    def __str__(self) -> str:
        return f"{self.system}/{self.file}:{self.line} `{self.before[:70]}` -> `{self.after[:70]}`"


def mutants(system: str) -> list[Mutant]:
    found = []
    for file in sorted((_PROTOCOLS / system).glob("*.py")):
        if file.name not in _NO_PROTOCOL:
            for place, node in enumerate(ast.walk(ast.parse(file.read_text()))):
                for after in _edits(node):
                    before = ast.unparse(node)
                    found.append(Mutant(system, file.name, node.lineno, before, after, place))
    return sorted(found, key=lambda mutant: mutant.digest)


def _edits(node: ast.AST) -> Iterator[str]:
    match node:
        case ast.Compare(left, [operator], right) if type(operator) in _SWAPS:
            yield ast.unparse(ast.Compare(left, [_SWAPS[type(operator)]()], right))
        case ast.BoolOp(operator, values):
            for at in range(len(values)):
                rest = values[:at] + values[at + 1 :]
                yield ast.unparse(ast.BoolOp(operator, rest) if rest[1:] else rest[0])
        case ast.Expr(ast.Call(ast.Attribute(attr="when_synced"), [then])):
            yield f"({ast.unparse(then)})()"
        case ast.Expr(ast.Call(ast.Attribute(attr=name))) if name not in _ONLY_TELLS:
            yield "pass"
        case ast.Expr(ast.Await()) | ast.Delete() | ast.AugAssign():
            yield "pass"
        case ast.Assign([ast.Attribute() | ast.Subscript()]):
            yield "pass"


def install(mutant: Mutant, directory: Path) -> str:
    """Write the mutant's package, and return the name of its system."""
    package = f"mutant_{mutant.digest[:8]}_{mutant.place}"
    (directory / package).mkdir()
    for file in (_PROTOCOLS / mutant.system).glob("*.py"):
        source = file.read_text()
        if file.name == mutant.file:
            source = _edited(source, mutant)
        renamed = source.replace(f"splitbrain.protocols.{mutant.system}", package)
        (directory / package / file.name).write_text(renamed)
    sys.path.insert(0, str(directory))
    return f"{package}.system:{_CLASSES[mutant.system]}"


def _edited(source: str, mutant: Mutant) -> str:
    tree = ast.parse(source)
    target = list(ast.walk(tree))[mutant.place]
    [statement] = ast.parse(mutant.after).body

    class Edit(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            if node is not target:
                return self.generic_visit(node)
            return statement if isinstance(node, ast.stmt) else statement.value

    return ast.unparse(Edit().visit(tree))
