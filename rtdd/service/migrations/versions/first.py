"""The first tables. Times are seconds since 1970, and a place is `latitude`, `longitude` and `depth` in km."""

import sqlalchemy as sa
from alembic import op

revision, down_revision = "1", None


def upgrade() -> None:
    """Create the tables of events, solutions, waiting deliveries, feeds' marks, refused input and references."""

    def numbers(*names: str) -> list[sa.Column[float]]:
        return [sa.Column(name, sa.Double) for name in names]

    def key() -> sa.Column[int]:
        return sa.Column("key", sa.Integer, primary_key=True)

    op.create_table(
        "event",
        key(),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        sa.Column("origin_id", sa.Text, nullable=False, index=True),
        sa.Column("fingerprint", sa.Text, nullable=False),
        sa.Column("scml", sa.LargeBinary, nullable=False),
        *numbers("time", "latitude", "longitude", "depth", "magnitude", "origin_made", "received"),
        sa.Column("stage", sa.Text, comment="What is to be done next: picks, waveforms, or nothing"),
        sa.Column("due", sa.Double, index=True),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("solution", sa.Integer, comment="The current one"),
        sa.Column("reason", sa.Text, comment="Why it has none"),
    )
    op.create_table(
        "solution",
        key(),
        sa.Column("event", sa.Integer, sa.ForeignKey("event.key"), nullable=False, index=True),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("stage", "profile", "origin_id", "source_id")),
        sa.Column("origin", sa.LargeBinary, nullable=False),
        *numbers("time", "latitude", "longitude", "depth", "error_east", "error_north", "error_depth", "rms", "made"),
        *(sa.Column(name, sa.Integer) for name in ("edition", "pick_equations", "correlation_equations")),
        sa.Column("neighbours", sa.JSON),
    )
    op.create_table(
        "delivery",
        key(),
        sa.Column("solution", sa.Integer, sa.ForeignKey("solution.key"), nullable=False),
        sa.Column("target", sa.Text, nullable=False),
        sa.Column("due", sa.Double, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
    )
    op.create_table("mark", sa.Column("name", sa.Text, primary_key=True), sa.Column("value", sa.Text, nullable=False))
    op.create_table("refusal", key(), sa.Column("source", sa.Text), sa.Column("reason", sa.Text), *numbers("received"))
    op.create_table("edition", key(), sa.Column("profile", sa.Text), sa.Column("folder", sa.Text), *numbers("made"))
