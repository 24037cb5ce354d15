"""Writes SymPy's expressions in Impel's notation. It knows SymPy's classes by name, and so need not import it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

# These have the same name and meaning in both.
SAME = (
    *("sin", "cos", "tan", "cot", "sec", "csc", "asin", "acos", "atan", "asec", "acsc", "sinc"),
    *("sinh", "cosh", "tanh", "coth", "sech", "csch", "asinh", "acosh", "atanh", "acoth", "asech", "acsch"),
    *("exp", "expm1", "log1p", "log2", "log10", "hypot", "erf", "erfc", "gamma", "factorial", "floor", "sign"),
    *("isnan", "isinf"),
)

# Each of these takes any number of operands, as a function of Impel does.
RENAMED = {name: name for name in SAME} | {"Abs": "abs", "ceiling": "ceil", "Min": "min", "Max": "max", "Mod": "mod"}

JOINED = {"Add": " + ", "And": " and ", "Or": " or "}


def beta(large: str, small: str) -> str:
    """The beta function. For a large argument, Stirling's series avoids a difference of two large logarithms."""

    def correction(z: str) -> str:
        return f"(1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * {z}^2)) / {z}^2) / {z}^2) / {z}"

    def sign(z: str) -> str:
        return f"if({z} < 0 and mod(floor({z}), 2) == 1, -1, 1)"

    total = f"({large} + {small})"
    series = (
        f"{small} * (1 - log({total})) - ({large} - 0.5) * log1p({small} / {large})"
        f" + {correction(large)} - {correction(total)}"
    )
    ratio = f"if(min({large}, {total}) >= 30, {series}, lgamma({large}) - lgamma({total}))"
    return f"({sign(large)} * {sign(small)} * {sign(total)} * exp(lgamma({small}) + {ratio}))"


# The numbers in braces stand for the operands. All values are real. SymPy has no negative zero,
# and adding 0 removes one.
TEMPLATES = {
    "acot": "acot({0} + 0)",
    "atan2": "atan2({0} + 0, {1} + 0)",
    "frac": "({0} - floor({0}))",
    "log": "log({0})",
    "loggamma": "if({0} >= 0, lgamma({0}), 0 / 0)",
    "beta": beta("max({0}, {1})", "min({0}, {1})"),
    "erf2": "(erf({1}) - erf({0}))",
    "KroneckerDelta": "number({0} == {1})",
    "re": "{0}",
    "im": "(0 * {0})",
    "conjugate": "{0}",
    "arg": "atan2(0, {0} + 0)",
    "UnevaluatedExpr": "{0}",
    "Sqrt": "sqrt({0})",
    "Cbrt": "cbrt({0})",
    "exp2": "pow(2, {0})",
    "fma": "({0} * {1} + {2})",
    "logaddexp": "(max({0}, {1}) + log1p(exp(-abs({0} - {1}))))",
    "Equality": "({0} == {1})",
    "Unequality": "({0} != {1})",
    "LessThan": "({0} <= {1})",
    "StrictLessThan": "({0} < {1})",
    "GreaterThan": "({0} >= {1})",
    "StrictGreaterThan": "({0} > {1})",
    "Not": "(not {0})",
    "Implies": "(not {0} or {1})",
    "ITE": "if({0}, {1}, {2})",
    "BooleanTrue": "true",
    "BooleanFalse": "false",
}

# A longer text gets a variable of its own, so that the work stays in proportion to the size of the tree.
LONGEST_INLINED = 400

# A template, and what stands for its operands.
Node = tuple[str, tuple[Any, ...]]


def places(count: int) -> list[str]:
    return [f"{{{index}}}" for index in range(count)]


def number(value: Any) -> str:
    """A real number as the nearest double. Names such as `pi` are avoided, since a symbol may have them."""
    double = float(value)
    if math.isnan(double):
        return "(0 / 0)"
    return f"({math.copysign(1, double)} / 0)" if math.isinf(double) else f"({double!r})"


def power(exponent: Any, place: str) -> str | None:
    """A power of what stands at `place` with an exponent that is a number, if it has a form better than `pow`."""
    if not (exponent.is_Rational and exponent.q <= 2):
        return None
    if exponent.q == 1:
        return place if exponent.p == 1 else f"({place}^{number(exponent)})"
    return {1: f"sqrt({place})", -1: f"(1 / sqrt({place}))"}.get(exponent.p)


def product(factors: Sequence[Any]) -> Node:
    """A product, in which negative powers and denominators divide, as they do when SymPy prints it."""
    above: list[str] = []
    below: list[str] = []
    operands: list[Any] = []
    for factor in factors:
        place = f"{{{len(operands)}}}"
        if factor.is_Rational and max(abs(factor.p), factor.q) < 2**53:
            above += [number(factor.p)] * (factor.p != 1)
            below += [number(factor.q)] * (factor.q != 1)
        elif factor.is_Pow and factor.exp.is_Rational and factor.exp.p < 0 and (own := power(-factor.exp, place)):
            below.append(own)
            operands.append(factor.base)
        else:
            above.append(place)
            operands.append(factor)
    numerator = " * ".join(above) or "1"
    return f"({numerator} / ({' * '.join(below)}))" if below else f"({numerator})", tuple(operands)


def describe(expression: Any) -> Node:
    """How Impel writes the root of an expression."""
    name, operands = type(expression).__name__, expression.args
    count = len(operands)
    if expression.is_Number or expression.is_NumberSymbol:
        return number(expression), ()
    # A function of the user's may have the name of one of SymPy's own.
    if not (type(expression).__module__ or "").startswith("sympy."):
        raise refusal(expression)
    if name in RENAMED:
        return f"{RENAMED[name]}({', '.join(places(count))})", operands
    if name in JOINED:
        return f"({JOINED[name].join(places(count))})", operands
    if name == "Mul":
        return product(operands)
    if name == "Pow":
        own = power(operands[1], "{0}")
        return (own, operands[:1]) if own else ("pow({0}, {1})", operands)
    if name == "Piecewise":
        flat = tuple(part for value, condition in operands for part in (condition, value))
        if type(flat[-2]).__name__ == "BooleanTrue" and count > 1:
            # The last piece is the default, so the pieces need not be numbers.
            return f"switch({', '.join(places(len(flat) - 1))})", (*flat[:-2], flat[-1])
        return f"switch({', '.join(places(len(flat)))}, 0 / 0)", flat
    if name == "Heaviside":
        return f"heaviside({', '.join(places(count))})", operands
    if name == "Xor":
        return f"(mod({' + '.join(f'number({own})' for own in places(count))}, 2) == 1)", operands
    if name == "Equivalent":
        return f"({' and '.join(f'{{0}} == {own}' for own in places(count)[1:])})", operands
    if name == "log" and count == 2:
        return "(log({0}) / log({1}))", operands
    if name == "beta" and count == 1:
        return TEMPLATES[name], operands * 2
    if name in TEMPLATES:
        return TEMPLATES[name], operands
    raise refusal(expression)


def refusal(expression: Any) -> ValueError:
    name = type(expression).__name__
    if expression.is_Symbol or name == "Indexed":
        return ValueError(f"the expression has `{expression}`, which is not among the symbols")
    if name in ("ImaginaryUnit", "ComplexInfinity"):
        return ValueError(f"Impel cannot take `{expression}`: it has only real numbers")
    hint = ": try `.doit()` first" if name in ("Derivative", "Integral", "Sum", "Product", "Limit", "Subs") else ""
    return ValueError(f"Impel cannot take `{name}`, as in `{str(expression)[:100]}`{hint}")


def texts_of(expressions: Sequence[Any], names: Mapping[Any, str]) -> list[str]:
    """A text for each expression. The first starts with a definition for each part that occurs more than once.

    `names` has the parameter for each symbol, or for any other expression that stands for an argument.
    """
    nodes, roots = graph_of(expressions, names)
    uses = [0] * len(nodes)
    for template, operands in nodes:
        for position, operand in enumerate(operands):
            uses[operand] += template.count(f"{{{position}}}") if len(operands) <= 3 else 1
    for root in roots:
        uses[root] += 1

    prefix = "_"
    while any(name.startswith(prefix) for name in names.values()):
        prefix += "_"
    definitions: list[str] = []
    texts: list[str] = []
    for (template, operands), count in zip(nodes, uses, strict=True):
        text = template.format(*(texts[operand] for operand in operands)) if operands else template
        if operands and (count > 1 or len(text) > LONGEST_INLINED):
            name = f"{prefix}t{len(definitions)}"
            definitions.append(f"{name} = {text}\n")
            text = name
        texts.append(text)
    return ["".join(definitions) * (index == 0) + texts[root] for index, root in enumerate(roots)]


def graph_of(expressions: Sequence[Any], names: Mapping[Any, str]) -> tuple[list[Node], list[int]]:
    """The distinct nodes, each after its operands and with their indices, and the index of each expression.

    The walk does not recurse, and visits an object once however often it occurs.
    """
    kinds = {type(symbol) for symbol in names}
    indices: dict[Node, int] = {}
    # Each object is kept beside its index, so that no other can get its `id`.
    seen: dict[int, tuple[Any, int]] = {}
    pending: list[tuple[Any, Node | None]] = [(expression, None) for expression in reversed(expressions)]
    while pending:
        expression, node = pending.pop()
        if id(expression) in seen:
            continue
        if node is None:
            name = names.get(expression) if type(expression) in kinds else None
            node = describe(expression) if name is None else (f"`{name.replace('`', '``')}`", ())
            if node[1]:
                pending.append((expression, node))
                pending.extend((operand, None) for operand in reversed(node[1]))
                continue
        key = (node[0], tuple(seen[id(operand)][1] for operand in node[1]))
        seen[id(expression)] = (expression, indices.setdefault(key, len(indices)))
    return list(indices), [seen[id(expression)][1] for expression in expressions]
