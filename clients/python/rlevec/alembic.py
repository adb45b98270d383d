"""rlevec for Alembic's autogenerate. `rlevec.sqlalchemy` imports this wherever Alembic is installed.

Alembic's hooks for names and types are options of each project's `env.py`. To need none there, this wraps
the two methods that stand behind them. A project's own hooks still apply.
"""

from typing import Any

from alembic.autogenerate import comparators
from alembic.autogenerate.api import AutogenContext
from alembic.ddl.postgresql import PostgresqlImpl
from alembic.operations import ops
from sqlalchemy import text

IS_INSTALLED = text("SELECT true FROM pg_extension WHERE extname = 'rlevec'")
IS_MEMBER = text("""
    SELECT true FROM pg_extension e
    JOIN pg_depend d ON refclassid = 'pg_extension'::regclass AND refobjid = e.oid AND deptype = 'e'
    JOIN pg_class c ON classid = 'pg_class'::regclass AND objid = c.oid
    JOIN pg_namespace n ON n.oid = relnamespace
    WHERE extname = 'rlevec' AND relname = :name
      AND coalesce(nspname = :schema, pg_table_is_visible(c.oid))""")


class CreateExtension(ops.ExecuteSQLOp):
    def __init__(self) -> None:
        super().__init__("CREATE EXTENSION IF NOT EXISTS rlevec")

    def reverse(self) -> ops.MigrateOperation:
        """Nothing: by then, tables that Alembic does not know of may need the extension."""
        return ops.ModifyTableOps("", [])


def belongs_to_the_extension(context: Any, schema: str | None, table: str) -> bool:
    """But for a table that the project has declared, which Alembic would otherwise want to create."""
    return bool(
        context.dialect.name == "postgresql"
        and table.startswith("rlevec_")
        and table not in (declared.name for declared in context.sorted_tables)
        and context.connection.scalar(IS_MEMBER, {"schema": schema, "name": table})
    )


def extend_autogenerate(vector_type: type) -> None:
    run_name_filters = AutogenContext.run_name_filters
    render_type = PostgresqlImpl.render_type

    def skip_the_extension(context: Any, name: Any, type_: Any, parent_names: Any) -> bool:
        schema = parent_names.get("schema_name")
        if type_ == "table" and belongs_to_the_extension(context, schema, name):
            return False
        return run_name_filters(context, name, type_, parent_names)

    def render_with_import(impl: Any, type_: Any, autogen_context: Any) -> Any:
        if isinstance(type_, vector_type):
            autogen_context.imports.add(f"import {type(type_).__module__}")
        return render_type(impl, type_, autogen_context)

    @comparators.dispatch_for("schema")
    def create_the_extension(context: Any, upgrade: ops.UpgradeOps, schemas: Any) -> Any:
        types = [column.type for table in context.sorted_tables for column in table.columns]
        is_needed = context.dialect.name == "postgresql" and any(
            isinstance(getattr(kind, "item_type", kind), vector_type) for kind in types
        )
        if is_needed and not context.connection.scalar(IS_INSTALLED):
            upgrade.ops.insert(0, CreateExtension())

    AutogenContext.run_name_filters = skip_the_extension  # type: ignore[method-assign, assignment]
    PostgresqlImpl.render_type = render_with_import  # type: ignore[method-assign, assignment]
