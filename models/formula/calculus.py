"""Derivatives and linear parts of formulas."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from qderive.models.errors import FormulaError, UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.tree import Formula


def derivative(formula: Formula, variable: str) -> Formula:
    slopes: dict[Formula, Formula] = {}
    for node in formula.nodes():
        inner = [slopes[operand] for operand in node.operands]
        slopes[node] = _slope(node, inner) if variable in node.symbols else tree.lift(0)
    return slopes[formula]


def _slope(node: Formula, inner: list[Formula]) -> Formula:
    operands = node.operands
    match node.operation:
        case "symbol":
            return tree.lift(1)
        case "add":
            return tree.add(inner)
        case "mul":
            return tree.add(
                tree.multiply([*operands[:k], slope, *operands[k + 1 :]])
                for k, slope in enumerate(inner)
            )
        case "pow":
            base, exponent = operands
            return exponent * base ** (exponent - 1) * inner[0] + node * tree.log(base) * inner[1]
        case "exp":
            return node * inner[0]
        case "log":
            return inner[0] / operands[0]
        case "apply" if hasattr(node.label, "slope") and set(inner[1:]) <= {tree.lift(0)}:
            return Formula("apply", operands, node.label.slope()) * inner[0]
        case "apply":
            raise UnsupportedError(
                f"this needs the derivative of {node.label.name}, which has no formula; use solve"
            )
    name, order = node.label
    return tree.call(name, operands[0], order + 1) * inner[0]


def linear_parts(formula: Formula, unknowns: Collection[str]) -> list[Formula]:
    """The coefficient of each unknown, and last the part that is free of them."""
    names = frozenset(unknowns)
    parts: dict[Formula, dict[str | None, Formula]] = {}
    for node in formula.nodes():
        if not node.symbols & names:
            parts[node] = {None: node}
        elif node.operation == "symbol":
            parts[node] = {node.label: tree.lift(1)}
        elif node.operation == "add":
            terms = defaultdict(list)
            for operand in node.operands:
                for name, part in parts[operand].items():
                    terms[name].append(part)
            parts[node] = {name: tree.add(each) for name, each in terms.items()}
        else:
            carriers = [operand for operand in node.operands if operand.symbols & names]
            if node.operation != "mul" or len(carriers) > 1:
                listed = ", ".join(sorted(node.symbols & names))
                raise FormulaError(
                    f"the formula must be linear in its unknowns, and in {listed} it is not"
                )
            factor = tree.multiply(each for each in node.operands if each is not carriers[0])
            parts[node] = {name: factor * part for name, part in parts[carriers[0]].items()}
    return [parts[formula].get(name, tree.lift(0)) for name in (*unknowns, None)]


def singular_bases(formula: Formula, variable: str) -> list[tuple[Formula, bool]]:
    """Each part whose zeros can be singularities, and whether they would be branch points."""
    found = []
    for node in formula.nodes():
        if node.operation in ("pow", "log") and variable in node.operands[0].symbols:
            exponent = node.operands[1].whole_number if node.operation == "pow" else None
            if exponent is None or exponent < 0:
                found.append((node.operands[0], exponent is None))
    return list(dict.fromkeys(found))


def with_functions(formula: Formula, bodies: Mapping[str, Formula]) -> Formula:
    """The formula with these functions, given as formulas in z, and their derivatives filled in."""

    def fill(node: Formula) -> Formula:
        if node.operation != "call" or node.label[0] not in bodies:
            return node
        body = bodies[node.label[0]]
        for _ in range(node.label[1]):
            body = derivative(body, "z")
        return body.substitute({"z": node.operands[0]})

    return formula.rewrite(fill) if formula.functions & bodies.keys() else formula
