"""rlevec for SQLAlchemy, and through it for pandas and Alembic.

Importing this makes the type known to reflection, `ARRAY`, `func.avg` and Alembic's autogenerate.
"""

import importlib
import numbers
from collections.abc import Callable
from typing import Any

from sqlalchemy import (
    BindParameter,
    ClauseElement,
    Engine,
    Float,
    cast,
    event,
    func,
    literal,
    type_coerce,
)
from sqlalchemy.dialects.postgresql.base import ischema_names
from sqlalchemy.sql import operators
from sqlalchemy.sql.functions import GenericFunction
from sqlalchemy.types import NullType, UserDefinedType

from rlevec import values
from rlevec.sqlalchemy_select import decoded, extend_arrays
from rlevec.values import Returns


class Rlevec(UserDefinedType[Any]):
    """A column of vectors. `returns` is the form of its results: NumPy arrays or one-row CSR arrays."""

    cache_ok = True
    hashable = False

    def __init__(self, dims: int | None = None, returns: Returns = "numpy") -> None:
        values.converter(returns)
        self.dims = None if dims is None else int(dims)
        self.returns = returns

    def get_col_spec(self, **_: Any) -> str:
        return "rlevec" if self.dims is None else f"rlevec({self.dims})"

    def bind_processor(self, dialect: Any) -> Callable[[Any], str | None]:
        return lambda row: None if row is None else values.to_text(row)

    def literal_processor(self, dialect: Any) -> Callable[[Any], str]:
        return lambda row: "'" + values.to_text(row).replace("'", "''") + "'"

    def column_expression(self, column: Any) -> Any:
        return decoded(column, self)

    def result_processor(self, dialect: Any, coltype: Any) -> Callable[[Any], Any]:
        return lambda given: values.read(given, self.returns)

    def coerce_compared_value(self, op: Any, value: Any) -> Any:
        return Float() if isinstance(value, numbers.Real) else self

    def compare_values(self, x: Any, y: Any) -> bool:
        return values.are_equal(x, y)

    class comparator_factory(UserDefinedType.Comparator[Any]):
        def operand(self, other: Any) -> Any:
            if hasattr(other, "scalar_subquery"):
                return other.scalar_subquery()
            if isinstance(other, BindParameter) and isinstance(other.type, NullType):
                return cast(type_coerce(other, Rlevec()), Rlevec())
            is_sql = isinstance(other, ClauseElement) or hasattr(other, "__clause_element__")
            return other if is_sql else cast(literal(other, Rlevec()), Rlevec())

        def operate(self, op: Any, *other: Any, **options: Any) -> Any:
            if op is operators.truediv:
                # SQLAlchemy's own would cast the divisor to numeric.
                return self.op("/", precedence=8)(*other)
            return super().operate(op, *other, **options)

        def reverse_operate(self, op: Any, other: Any, **options: Any) -> Any:
            if op is operators.truediv:
                dividend = literal(other, self.type.coerce_compared_value(op, other))
                return dividend.op("/", precedence=8, return_type=self.type)(self.expr)
            return super().reverse_operate(op, other, **options)

        def measure(self, operator: str, other: Any) -> Any:
            return self.op(operator, return_type=Float)(self.operand(other))

        def l2_distance(self, other: Any) -> Any:
            return self.measure("<->", other)

        def cosine_distance(self, other: Any) -> Any:
            return self.measure("<=>", other)

        def l1_distance(self, other: Any) -> Any:
            return self.measure("<+>", other)

        def max_inner_product(self, other: Any) -> Any:
            """The negative of the dot product, so that the largest sorts first."""
            return self.measure("<#>", other)

        def tanimoto_distance(self, other: Any) -> Any:
            return self.measure("<%>", other)

        def hamming_distance(self, other: Any) -> Any:
            return self.measure("<~>", other)

        def minmax_distance(self, other: Any) -> Any:
            return self.measure("<&>", other)

        def tanimoto_similarity(self, other: Any) -> Any:
            return func.tanimoto_similarity(self.expr, self.operand(other), type_=Float)

        def dice_similarity(self, other: Any) -> Any:
            return func.dice_similarity(self.expr, self.operand(other), type_=Float)

        def tversky_similarity(self, other: Any, alpha: Any, beta: Any) -> Any:
            """`alpha` weighs the ones that only this vector has, and `beta` those that only `other` has."""
            weights = [float(w) if isinstance(w, numbers.Real) else w for w in (alpha, beta)]
            return func.tversky_similarity(self.expr, self.operand(other), *weights, type_=Float)


class Average(GenericFunction[Any]):
    """`func.avg`, which has the type of its argument if that is a vector, and otherwise none, as ever."""

    name = "avg"
    identifier = "avg"
    inherit_cache = True
    # An application's own `avg` stays.
    _register = not isinstance(func.avg(1), GenericFunction)

    def __init__(self, *arguments: Any, **options: Any) -> None:
        kind = getattr(arguments[0], "type", None) if arguments else None
        if isinstance(kind, Rlevec):
            options.setdefault("type_", kind)
        super().__init__(*arguments, **options)


def register(engine: Engine, returns: Returns = "numpy", *, pooler: bool | None = None) -> None:
    """Registers each connection of an engine on psycopg 3 or psycopg2, for SQL that is given as text."""
    if engine.driver not in ("psycopg", "psycopg2") or engine.dialect.is_async:
        raise ValueError(
            f"register the connections of {engine.driver} with that driver's own module"
        )
    driver = importlib.import_module(f"rlevec.{engine.driver}")
    event.listen(
        engine, "connect", lambda connection, _: driver.register(connection, returns, pooler=pooler)
    )
    # Connections in the pool were made without it.
    engine.dispose()


ischema_names["rlevec"] = Rlevec
# The extension's own tables have this type, of which reflection would warn.
ischema_names["rlevec_reference"] = NullType
extend_arrays(Rlevec)
try:
    from rlevec.alembic import extend_autogenerate
except ImportError:
    # Alembic is not installed, though a project's folder of migrations may have its name.
    pass
else:
    extend_autogenerate(Rlevec)
