"""Writing a formula as text that the grammar reads back."""

from fractions import Fraction

from flint import fmpq

from qderive.models.formula.tree import Formula, multiply, power

_SUM, _PRODUCT, _POWER, _ATOM = range(4)


def to_text(formula: Formula) -> str:
    return _write(formula)[0]


def fraction_text(number: Fraction) -> str:
    # Python refuses to print an int of more than 4300 digits; flint does not.
    return str(fmpq(number.numerator, number.denominator))


def _write(node: Formula) -> tuple[str, int]:
    """The text of a node, and how tightly it binds."""
    match node.operation:
        case "number":
            whole = node.label.denominator == 1
            return fraction_text(node.label), (
                _SUM if node.label < 0 else _ATOM if whole else _PRODUCT
            )
        case "symbol" | "constant":
            return str(node.label), _ATOM
        case "add":
            return " + ".join(map(to_text, node.operands)).replace("+ -", "- "), _SUM
        case "mul":
            return _product(node.operands)
        case "pow" if _is_divisor(node):
            return _product((node,))
        case "pow":
            return "^".join(_bracket(part, _ATOM) for part in node.operands), _POWER
        case "apply":
            return f"{node.label.name}({to_text(node.operands[0])})", _ATOM
        case "call":
            name, order = node.label
            return name + "'" * order + f"({to_text(node.operands[0])})", _ATOM
    return f"{node.operation}({', '.join(map(to_text, node.operands))})", _ATOM


def _product(factors: tuple[Formula, ...]) -> tuple[str, int]:
    if factors[0].operation == "number" and factors[0].label < 0:
        return "-" + _bracket(multiply([-1, *factors]), _PRODUCT), _SUM
    above = [_bracket(factor, _PRODUCT) for factor in factors if not _is_divisor(factor)]
    below = [
        _bracket(power(factor.operands[0], -factor.operands[1]), _POWER)
        for factor in factors
        if _is_divisor(factor)
    ]
    return "/".join(["*".join(above) or "1", *below]), _PRODUCT


def _is_divisor(node: Formula) -> bool:
    return node.operation == "pow" and (node.operands[1].whole_number or 0) < 0


def _bracket(node: Formula, least: int) -> str:
    text, binding = _write(node)
    return text if binding >= least else f"({text})"
