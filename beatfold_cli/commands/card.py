"""`beatfold card`."""

import json
import os
from typing import Annotated

import typer

from beatfold_cli.commands import LEARN


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=LEARN)(card)


def card(
    model: Annotated[str, typer.Argument(help="A model file, or a shipped model's name, such as cnn.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON.")] = False,
) -> None:
    """Say what a model learned from, and how well it did."""
    from beatfold.models.file import read_model, shipped_model, shipped_names

    is_shipped = model in shipped_names() and not os.path.isfile(model)  # noqa: PTH113 (never raises)
    found = shipped_model(model) if is_shipped else read_model(model)
    if as_json:
        print(json.dumps({"id": found.id, "kind": found.kind, "card": found.card.model_dump()}))
        return

    card = found.card
    facts = {
        "Id": found.id,
        "Kind": found.kind,
        "Summary": card.summary,
        "Data": card.data,
        "Trained on": card.trained_on,
        "Animals": ", ".join(card.animals),
        "Command": card.command,
        "Seed": str(card.seed),
        "Limits": card.limits,
    }
    print("\n".join(f"{name + ':':12}{fact}" for name, fact in facts.items() if fact))
    if card.scores:
        width = max(map(len, card.scores))
        print("Scores:", *(f"  {name:{width}}  {score:g}" for name, score in card.scores.items()), sep="\n")
