"""How SQLAlchemy selects a vector: as its plain value, which needs no setting on the connection.

SQLAlchemy applies a type's `column_expression` to the outermost select list alone. Two things need more.
`DISTINCT` needs the same expression in `ORDER BY`, and `ARRAY` never asks its item's type for one.
"""

import functools
import numbers
from collections.abc import Callable
from typing import Any

from sqlalchemy import ARRAY, Grouping, Label, UnaryExpression, func
from sqlalchemy.dialects import postgresql
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql import operators
from sqlalchemy.sql.functions import GenericFunction

from rlevec import values

ORDERINGS: tuple[Any, ...] = (
    operators.asc_op,
    operators.desc_op,
    operators.nulls_first_op,
    operators.nulls_last_op,
)


class Decoded(GenericFunction[Any]):
    name = "rlevec_decode"
    # This keeps it from taking the place of `func.rlevec_decode`.
    _register = False
    inherit_cache = True


class DistinctDecoded(Decoded):
    """In `select(v.distinct())`, which is a `SELECT DISTINCT` though the statement does not know it."""

    name = Decoded.name
    _register = False
    inherit_cache = True


def decoded(expression: Any, kind: Any) -> Any:
    """`rlevec_decode(expression)`, inside any `DISTINCT`."""
    if (inner := under_distinct(expression)) is not None:
        return DistinctDecoded(inner, type_=kind).distinct()
    return Decoded(expression, type_=kind)


def unlabelled(expression: Any) -> Any:
    while isinstance(expression, Label | Grouping):
        expression = expression.element
    return expression


def under_distinct(expression: Any) -> Any:
    """The `v` of `v.distinct()`, which may have a label. `None` for any other expression."""
    expression = unlabelled(expression)
    is_distinct = (
        isinstance(expression, UnaryExpression) and expression.operator is operators.distinct_op
    )
    return expression.element if is_distinct else None


def sorting_by(selected: Decoded, clause: Any) -> Any:
    """A clause of `ORDER BY`, with `selected` in the place of the vector that it decodes."""
    if isinstance(clause, UnaryExpression) and clause.modifier in ORDERINGS:
        modifier: Any = clause.modifier
        return modifier(sorting_by(selected, clause.element))
    (vector,) = map(unlabelled, selected.clauses)
    # `order_by("v")` holds only a name.
    name = getattr(clause, "element", None)
    is_named = isinstance(name, str) and name == vector.key
    return selected if is_named or unlabelled(clause).compare(vector) else clause


def is_distinct_in_all_columns(select: Any) -> bool:
    # SQLAlchemy 2.1 keeps DISTINCT ON in either attribute.
    has_on = getattr(select, "_distinct_on", ()) or (
        getattr(select, "_pre_columns_clause", None) is not None
    )
    return getattr(select, "_distinct", False) and not has_on


@compiles(Decoded)
def compile_decoded(element: Decoded, compiler: Any, **options: Any) -> Any:
    """Under `SELECT DISTINCT`, also has this statement's compiler sort by the value that is selected."""
    select = compiler.stack[-1]["selectable"] if compiler.stack else None
    if isinstance(element, DistinctDecoded) or is_distinct_in_all_columns(select):
        compile_order = compiler.order_by_clause

        def order_by_clause(ordered: Any, **options: Any) -> Any:
            if ordered._order_by_clauses and compiler.stack[-1]["selectable"] is select:
                clauses = [sorting_by(element, clause) for clause in ordered._order_by_clauses]
                ordered = ordered.order_by(None).order_by(*clauses)
            return compile_order(ordered, **options)

        compiler.order_by_clause = order_by_clause
    return compiler.visit_function(element, **options)


def as_texts(items: Any) -> Any:
    """An array of any depth with each vector as text, so that a list of numbers is not taken for a level."""

    def is_level(item: Any) -> bool:
        return isinstance(item, list | tuple) and not (item and isinstance(item[0], numbers.Number))

    return [
        as_texts(item) if is_level(item) else None if item is None else values.to_text(item)
        for item in items
    ]


def extend_arrays(vector_type: type) -> None:
    """Replaces three methods of `ARRAY` for arrays of that type. Other arrays keep theirs."""

    def replace(owner: type, ours: Callable[..., Any], theirs: Any = None) -> None:
        theirs = theirs or getattr(owner, ours.__name__)

        @functools.wraps(ours)
        def method(array: Any, *arguments: Any) -> Any:
            return (ours if isinstance(array.item_type, vector_type) else theirs)(array, *arguments)

        setattr(owner, ours.__name__, method)

    def column_expression(array: Any, column: Any) -> Any:
        # Every driver can take text[] apart, registered or not.
        if (inner := under_distinct(column)) is not None:
            return column_expression(array, inner).distinct()
        return func.rlevec_plain_text(column, type_=array)

    def bind_processor(array: Any, dialect: Any) -> Callable[[Any], Any]:
        return lambda items: None if items is None else as_texts(items)

    def compare_values(array: Any, x: Any, y: Any) -> bool:
        try:
            return x is y or bool(as_texts(x) == as_texts(y))
        except (TypeError, NotImplementedError):
            # One of them is NULL or an SQL expression.
            return False

    replace(ARRAY, column_expression, lambda array, column: column)
    replace(ARRAY, compare_values)
    replace(postgresql.ARRAY, bind_processor)
